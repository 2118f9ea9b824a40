/**
 * A queue of bytes in shared memory, with one thread at each end. A thread can wait for the other without its event
 * loop, or else ask for a message on their port. The class travels as text, so it must use nothing from around it.
 */
export class Ring {
  readonly #bytes: Buffer;
  /** How many bytes have been put in, and how many dropped. Both counts wrap around. */
  readonly #counts: Int32Array;
  /** These two have a word for the writer, and then one for the reader. */
  readonly #closed: Int32Array;
  readonly #listening: Int32Array;
  readonly #changes: Int32Array;
  readonly #side: number;
  readonly #port: { postMessage(value: unknown): void };

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(32 + 256 * 1024);
  }

  constructor(memory: SharedArrayBuffer, side: 'writer' | 'reader', port: { postMessage(value: unknown): void }) {
    this.#counts = new Int32Array(memory, 0, 2);
    this.#closed = new Int32Array(memory, 8, 2);
    this.#listening = new Int32Array(memory, 16, 2);
    this.#changes = new Int32Array(memory, 24, 1);
    this.#bytes = Buffer.from(memory, 32);
    this.#side = side === 'writer' ? 0 : 1;
    this.#port = port;
  }

  get size(): number {
    return (Atomics.load(this.#counts, 0) - Atomics.load(this.#counts, 1)) | 0;
  }

  get isFull(): boolean {
    return this.size === this.#bytes.length;
  }

  /** Whether the other thread has closed its end. */
  get isLeft(): boolean {
    return Atomics.load(this.#closed, 1 - this.#side) === 1;
  }

  /** For the reader: nothing is in it, and nothing more will come. */
  get isSpent(): boolean {
    return this.isLeft && this.size === 0;
  }

  /** Copies in what fits, and returns how much that was. */
  put(bytes: Uint8Array): number {
    const count = Math.min(bytes.length, this.#bytes.length - this.size);
    const at = this.#placeOf(0);
    const first = Math.min(count, this.#bytes.length - at);
    this.#bytes.set(bytes.subarray(0, first), at);
    this.#bytes.set(bytes.subarray(first, count));
    this.#advance(count);
    return count;
  }

  /** The next bytes, as far as they lie in one piece. They stay in the queue until they are dropped. */
  peek(): Buffer {
    const at = this.#placeOf(1);
    return this.#bytes.subarray(at, at + this.size);
  }

  drop(count: number): void {
    this.#advance(count);
  }

  /** Moves bytes out into `target`, and returns how many. */
  take(target: Uint8Array): number {
    const count = Math.min(this.size, target.length);
    const first = this.#bytes.copy(target, 0, this.#placeOf(1), this.#placeOf(1) + count);
    this.#bytes.copy(target, first, 0, count - first);
    this.#advance(count);
    return count;
  }

  close(): void {
    Atomics.store(this.#closed, this.#side, 1);
    this.#tell(true);
  }

  /** Asks for one message at the next change. Look at the queue after this, or a change may be missed. */
  listen(): void {
    Atomics.store(this.#listening, this.#side, 1);
  }

  /** Blocks until `isMet`, or until the other thread has closed its end. */
  waitUntil(isMet: () => boolean): void {
    for (;;) {
      const seen = Atomics.load(this.#changes, 0);
      if (isMet() || this.isLeft) return;
      Atomics.wait(this.#changes, 0, seen);
    }
  }

  #placeOf(side: number): number {
    return Atomics.load(this.#counts, side) & (this.#bytes.length - 1);
  }

  #advance(count: number): void {
    if (count === 0) return;
    Atomics.add(this.#counts, this.#side, count);
    this.#tell(false);
  }

  #tell(isUrgent: boolean): void {
    Atomics.add(this.#changes, 0, 1);
    Atomics.notify(this.#changes, 0);
    if (Atomics.exchange(this.#listening, 1 - this.#side, 0) === 1 || isUrgent) this.#port.postMessage(0);
  }
}
