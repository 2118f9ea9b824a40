// A batch: one method, called once for each of many items, in one message.
import { ForklineError } from '../../base/errors.js';
import { isThenable } from '../../base/promises.js';
import { now, wallClock } from '../../base/time.js';
import { batchBytes, Items } from '../../wire/items.js';
import { ANYONE, LINK_BYTES, type Parcel, type Receiver, wrapValue } from '../../wire/parcel.js';
import type { Mode } from '../../wire/values/terms.js';

/** After this long a batch returns its remaining items unprocessed, so that the pool can redistribute slow items. */
export const BATCH_MS = 20;

/** The values of a batch's reply. If `failed`, the last outcome is what its item threw. */
export type BatchReply = [milliseconds: number, failed: boolean, ...outcomes: unknown[]];

interface Batch {
  items: unknown[];
  call(item: unknown): unknown;
  explain(thrown: unknown): unknown;
  dumped: unknown;
  receiver: Receiver;
}

/** Each result is copied as its call ends, since the next call may change it. */
export async function runBatch({ items, call, explain, dumped, receiver }: Batch): Promise<Parcel> {
  const { limit } = receiver;
  const start = now();
  const deadline = wallClock() + BATCH_MS;
  let outcomes = new Items(receiver, 'result', 'result', dumped);
  const reply = (failed: boolean) =>
    outcomes.toParcel([now() - start, failed].map((value) => wrapValue(value, receiver, 'copy', '')));
  try {
    for (const item of items) {
      const result = call(item);
      outcomes.add(isThenable(result) ? await result : result);
      if (outcomes.size >= batchBytes(limit) || wallClock() >= deadline) break;
    }
    const parcel = reply(false);
    const bytes = parcel.size + parcel.links.length * LINK_BYTES;
    if (bytes <= limit) return parcel;
    // A result that makes the reply too large fails as its own item, and the results before it are kept.
    outcomes = outcomes.slice(0, outcomes.count - 1);
    const message = `The result makes a message of ${bytes} bytes, and the limit is ${limit}. Raise "maxMessageBytes".`;
    throw new ForklineError('ERR_LIMIT', message);
  } catch (thrown) {
    outcomes.addParcel(wrapThrown(explain(thrown), receiver, 'result'));
    return reply(true);
  }
}

/** Wraps the thrown value or, if that value cannot be sent, the error that says why. */
export function wrapThrown(thrown: unknown, receiver: Receiver, mode: Mode): Parcel {
  try {
    return wrapValue(thrown, receiver, mode, 'the thrown value');
  } catch (problem) {
    return wrapValue(problem, ANYONE, 'copy', 'the error');
  }
}
