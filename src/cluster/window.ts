import { type Deferred, deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';

/** Limits the tasks in progress, by count and by bytes. Tasks start in the order of their arrival. */
export class Window {
  readonly #waiting = new Queue<[size: () => number, turn: Deferred<number>]>();
  #count = 0;
  #bytes = 0;

  /** The last task to start may take the total over `maxBytes`, so that no task is too large to run. */
  constructor(
    private readonly maxCount: number,
    private readonly maxBytes: number,
  ) {}

  /** If `size` is a function and the task has to wait, `size` is called again when the task starts. */
  async hold<T>(size: number | (() => number), task: () => Promise<T>): Promise<T> {
    const sizeOf = typeof size === 'number' ? () => size : size;
    let bytes = sizeOf();
    if (this.#waiting.size === 0 && this.#hasRoom) this.#take(1, bytes);
    else {
      const turn = deferred<number>();
      this.#waiting.push([sizeOf, turn]);
      bytes = await turn.promise;
    }
    try {
      return await task();
    } finally {
      this.#take(-1, -bytes);
      while (this.#waiting.size > 0 && this.#hasRoom) {
        const [next, turn] = this.#waiting.shift() as [() => number, Deferred<number>];
        const taken = next();
        this.#take(1, taken);
        turn.resolve(taken);
      }
    }
  }

  failWaiting(error: () => Error): void {
    for (const [, turn] of this.#waiting.drain()) turn.reject(error());
  }

  get #hasRoom(): boolean {
    return this.#count < this.maxCount && this.#bytes < this.maxBytes;
  }

  #take(count: number, bytes: number): void {
    this.#count += count;
    this.#bytes += bytes;
  }
}
