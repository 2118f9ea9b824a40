// A batch: one method, called once for each of many items, in one message.
import { ForklineError } from '../errors.js';
import { wallClock } from '../time.js';
import { joinParcels, measure, weigh } from '../wire/batch.js';
import type { Mode } from '../wire/lower.js';
import { type Parcel, wrapValue } from '../wire/parcel.js';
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
  maxMessageBytes: number;
}

/** Each result is copied as its call ends, since the next call may change it. */
export async function runBatch({ items, call, explain, dumped, maxMessageBytes }: Batch): Promise<Parcel> {
  const outcomes: Parcel[] = [];
  const start = performance.now();
  const deadline = wallClock() + BATCH_MS;
  let room = batchBytes(maxMessageBytes);
  let failed = false;
  try {
    for (const item of items) {
      const result = call(item);
      const parcel = wrapValue(isThenable(result) ? await result : result, 'result', 'result', dumped);
      const bytes = weigh(parcel);
      // A weight is only an estimate, and may be a third of the truth.
      if (bytes > maxMessageBytes / 4) requireFit(parcel, outcomes, maxMessageBytes);
      outcomes.push(parcel);
      room -= bytes;
      if (room <= 0 || wallClock() >= deadline) break;
    }
  } catch (thrown) {
    failed = true;
    outcomes.push(wrapThrown(explain(thrown), 'result'));
  }
  const head = [performance.now() - start, failed].map((value) => wrapValue(value, 'copy', ''));
  return joinParcels(head.concat(outcomes));
}

/** A result that would make the reply too large fails as its own item, and the results before it are kept. */
function requireFit(result: Parcel, earlier: Parcel[], limit: number): void {
  const bytes = measure(joinParcels([...earlier, result]));
  if (bytes <= limit) return;
  const message = `The result makes a message of ${bytes} bytes, and the limit is ${limit}. Raise "maxMessageBytes".`;
  throw new ForklineError('ERR_LIMIT', message);
}

/** What was thrown or, if that cannot be sent, the error that says why. */
export function wrapThrown(thrown: unknown, mode: Mode): Parcel {
  try {
    return wrapValue(thrown, mode, 'the thrown value');
  } catch (problem) {
    return wrapValue(problem, 'copy', 'the error');
  }
}
