import { ignore } from '../../base/errors.js';
import { isThenable } from '../../base/promises.js';
import { wallClock } from '../../base/time.js';
import { batchBytes, Items } from '../../wire/items.js';
import { type Parcel, type Receiver, wrapValue } from '../../wire/parcel.js';
import { BATCH_MS, wrapThrown } from '../calls/batch.js';

/** One batch of items from a cursor. With `failed`, the last value is what the iterator threw. */
export type Page = [ending: 'open' | 'done' | 'failed', ...values: unknown[]];

type Step = IteratorResult<unknown>;

/** Runs the iterator for a loop over a sync proxy, in the process that owns the object. */
export class Cursor {
  readonly #iterator: Iterator<unknown> | AsyncIterator<unknown>;
  /** The step that `ready` has waited for. */
  #ahead: Promise<Step> | undefined;

  constructor(source: Iterable<unknown> | AsyncIterable<unknown>, isAwaited: boolean) {
    const isAsync = isAwaited || !(Symbol.iterator in source);
    this.#iterator = isAsync
      ? (source as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (source as Iterable<unknown>)[Symbol.iterator]();
  }

  /** Resolves once `take` would not have to wait. */
  async ready(): Promise<void> {
    this.#ahead = (async () => this.#iterator.next())();
    await this.#ahead.catch(ignore);
  }

  /** Takes up to `count` items, copying each at once. An async iterator gives one item, since the next may be slow. */
  take(count: number, receiver: Receiver, dumped: unknown): Parcel | Promise<Parcel> {
    const items = new Items(receiver, 'result', 'item', dumped);
    const page = (ending: Page[0]) => items.toParcel([wrapValue(ending, receiver, 'copy', '')]);
    const deadline = wallClock() + BATCH_MS;
    const add = (step: Step): Parcel | undefined => {
      if (step.done) return page('done');
      items.add(step.value);
      const isFull = items.count >= count || items.size >= batchBytes(receiver.limit) || wallClock() >= deadline;
      return isFull ? page('open') : undefined;
    };
    const fail = (thrown: unknown): Parcel => {
      items.addParcel(wrapThrown(thrown, receiver, 'result'));
      return page('failed');
    };
    try {
      for (;;) {
        const step = this.#ahead ?? this.#iterator.next();
        this.#ahead = undefined;
        if (isThenable(step))
          return Promise.resolve(step as Promise<Step>)
            .then((last) => add(last) ?? page('open'))
            .catch(fail);
        const full = add(step as Step);
        if (full) return full;
      }
    } catch (thrown) {
      return fail(thrown);
    }
  }

  close(): unknown {
    const closed = this.#iterator.return?.();
    return isThenable(closed) ? closed.then(() => undefined) : undefined;
  }
}
