import { Queue } from '../queue.js';
import { type Deferred, deferred } from '../time.js';

/** Bounds the tasks under way, by their number and by their bytes. They start in the order that they came. */
export class Window {
  readonly #waiting = new Queue<[bytes: number, turn: Deferred<void>]>();
  #count = 0;
  #bytes = 0;

  /** One task may pass `maxBytes`, so that none is too large. */
  constructor(
    private readonly maxCount: number,
    private readonly maxBytes: number,
  ) {}

  async hold<T>(bytes: number, task: () => Promise<T>): Promise<T> {
    if (this.#waiting.size === 0 && this.#hasRoom) this.#take(1, bytes);
    else {
      const turn = deferred<void>();
      this.#waiting.push([bytes, turn]);
      await turn.promise;
    }
    try {
      return await task();
    } finally {
      this.#take(-1, -bytes);
      while (this.#waiting.size > 0 && this.#hasRoom) {
        const [next, turn] = this.#waiting.shift() as [number, Deferred<void>];
        this.#take(1, next);
        turn.resolve();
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
