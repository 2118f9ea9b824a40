import { type Deferred, deferred } from '../../base/promises.js';

/**
 * An async iterator for pushed items. It is not a generator, so that `return()` can end a pending `next()`. `take`
 * gives the next item or undefined, and each item is held back until `settled` resolves.
 */
export class Feed<T> implements AsyncIterableIterator<T> {
  #waiting: Deferred<void> | undefined;
  #ended = false;

  constructor(
    private readonly take: () => T | undefined,
    private readonly settled: () => Promise<void> | undefined,
    private readonly onEnd: () => void,
  ) {}

  /** There may be an item now. */
  wake(): void {
    this.#waiting?.resolve();
    this.#waiting = undefined;
  }

  async next(): Promise<IteratorResult<T>> {
    while (!this.#ended) {
      const value = this.take();
      if (value !== undefined) {
        await this.settled();
        return { value, done: false };
      }
      this.#waiting ??= deferred();
      await this.#waiting.promise;
    }
    return { value: undefined, done: true };
  }

  async return(): Promise<IteratorResult<T>> {
    if (!this.#ended) this.onEnd();
    this.#ended = true;
    this.wake();
    return { value: undefined, done: true };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
