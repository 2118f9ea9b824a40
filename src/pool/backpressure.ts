import { type Deferred, deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import { turn } from '../base/time.js';

/** The callers of `room()`. Each free space in the queue wakes one, and is reserved until the next event loop turn. */
export class Backpressure {
  readonly #waiters = new Queue<Deferred<void>>();
  #promised = 0;
  #expiring = false;

  constructor(private readonly spaces: () => number) {}

  enter(): Promise<void> {
    const waiter = deferred<void>();
    this.#waiters.push(waiter);
    this.admit();
    return waiter.promise;
  }

  /** A call has been made, presumably by somebody who was promised a space. */
  claim(): void {
    if (this.#promised > 0) this.#promised--;
  }

  admit(): void {
    if (this.#waiters.size === 0) return;
    for (let free = this.spaces() - this.#promised; free > 0 && this.#waiters.size > 0; free--) {
      this.#promised++;
      this.#waiters.shift()?.resolve();
    }
    if (this.#promised === 0 || this.#expiring) return;
    this.#expiring = true;
    void turn().then(() => {
      this.#expiring = false;
      this.#promised = 0;
      this.admit();
    });
  }

  close(error: () => unknown): void {
    for (const waiter of this.#waiters.drain()) waiter.reject(error());
  }
}
