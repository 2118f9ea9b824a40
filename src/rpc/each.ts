// A batch: one method, called once for each of many items, in one message.
import { ForklineError } from '../errors.js';
import { wallClock } from '../time.js';
import { joinParcels, weigh } from '../wire/body.js';
import type { Mode } from '../wire/encoder.js';
import { ANYONE, type Parcel, type Receiver, wrapValue } from '../wire/parcel.js';
import { isThenable } from './reach.js';

/** A batch that has run this long hands back the rest, so that items which turn out slow are shared out again. */
export const BATCH_MS = 20;

/** The values of a batch's reply. If `failed`, the last outcome is what its item threw. */
export type BatchReply = [milliseconds: number, failed: boolean, ...outcomes: unknown[]];

/** How many bytes of items or of results make a batch full. */
export function batchBytes(maxMessageBytes: number): number {
  return Math.min(256 * 1024, maxMessageBytes / 8);
}

interface Batch {
  items: unknown[];
  call(item: unknown): unknown;
  explain(thrown: unknown): unknown;
  dumped: unknown;
  receiver: Receiver;
}

/** Each result is copied as its call ends, since the next call may change it. */
export async function runBatch({ items, call, explain, dumped, receiver }: Batch): Promise<Parcel> {
  const outcomes: Parcel[] = [];
  const start = performance.now();
  const deadline = wallClock() + BATCH_MS;
  let room = batchBytes(receiver.limit);
  let failed = false;
  try {
    for (const item of items) {
      const result = call(item);
      const parcel = wrapValue(isThenable(result) ? await result : result, receiver, 'result', 'result', dumped);
      if (parcel.size > receiver.limit / 4) requireFit(parcel, outcomes, receiver.limit);
      outcomes.push(parcel);
      room -= weigh(parcel);
      if (room <= 0 || wallClock() >= deadline) break;
    }
  } catch (thrown) {
    failed = true;
    outcomes.push(wrapThrown(explain(thrown), receiver, 'result'));
  }
  const head = [performance.now() - start, failed].map((value) => wrapValue(value, receiver, 'copy', ''));
  return joinParcels(head.concat(outcomes));
}

/** A result that would make the reply too large fails as its own item, and the results before it are kept. */
function requireFit(result: Parcel, earlier: Parcel[], limit: number): void {
  const bytes = joinParcels([...earlier, result]).size;
  if (bytes <= limit) return;
  const message = `The result makes a message of ${bytes} bytes, and the limit is ${limit}. Raise "maxMessageBytes".`;
  throw new ForklineError('ERR_LIMIT', message);
}

/** What was thrown or, if that cannot be sent, the error that says why. */
export function wrapThrown(thrown: unknown, receiver: Receiver, mode: Mode): Parcel {
  try {
    return wrapValue(thrown, receiver, mode, 'the thrown value');
  } catch (problem) {
    return wrapValue(problem, ANYONE, 'copy', 'the error');
  }
}
