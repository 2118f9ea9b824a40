// A write that Node has queued advances only while the event loop runs, and cannot be cancelled. A caller that blocks
// must still finish its writes, so it writes those bytes itself. Before the event loop runs again, it overwrites the
// memory that Node still means to write with the next bytes of the stream, or with padding.

import type { Duplex } from 'node:stream';
import type { Direct } from '../types.js';

export type Done = (error?: Error | null) => void;

/** Bytes that the peer ignores. They may stand between any two writes. */
export interface Padding {
  readonly leastBytes: number;
  /** Turns the bytes into padding, and returns them. */
  fill(bytes: Buffer): Buffer;
}

const MAX_CHUNKS_AT_ONCE = 256;
/** The memory of parcels that may be sent again, which must stay as it is. */
const kept = new WeakSet<object>();

export function keepAsItIs(bytes: Uint8Array): void {
  kept.add(bytes.buffer);
}

/** The bytes that a direct socket has not taken yet. */
export class WriteQueue {
  #chunks: Uint8Array[] = [];
  #next = 0;
  #done: Done | undefined;
  #dropped = 0;
  /** The memory lent to Node for its pending write. */
  #lent: Buffer | undefined;
  /**
   * What the unsent part of `#lent` holds. `due`: the next bytes of the stream. `stale`: bytes that were written
   * directly, and are being replaced. `padding`: one whole run of padding, which may be sent between any two writes.
   */
  #holds: 'due' | 'stale' | 'padding' = 'due';
  /** How many stale bytes have been replaced. */
  #replaced = 0;
  #isBlocked = false;

  constructor(
    private readonly socket: Duplex,
    private readonly direct: Direct,
    private readonly padding: Padding,
    private readonly lend: (bytes: Buffer, done: Done) => void,
  ) {}

  /** Whether Node is still writing from our memory, even if the stream considers those bytes written. */
  get isLending(): boolean {
    return this.#lent !== undefined;
  }

  /** Whether bytes may go straight to the socket, if the stream holds none. */
  get isClear(): boolean {
    return this.#lent === undefined || this.#isBlocked;
  }

  /** How many bytes the system has taken. */
  get written(): number {
    return this.#dropped - (this.#holds === 'due' ? this.#unsent : 0);
  }

  get #unsent(): number {
    return this.#lent ? this.direct.unsent() : 0;
  }

  /** Queues chunks from the stream, which passes no more until `done` is called. */
  add(chunks: readonly Uint8Array[], done: Done, isFull: boolean): void {
    this.#chunks = chunks.filter((chunk) => chunk.length > 0);
    this.#next = 0;
    this.#done = done;
    this.advance(isFull);
  }

  /** From now until `unblock`, bytes leave only by `advance`. */
  block(): void {
    this.#isBlocked = true;
    const lent = this.#lent;
    const unsent = this.#unsent;
    if (!lent || (this.#holds === 'padding' && unsent === lent.length)) return;
    this.#lent = lent.subarray(lent.length - unsent);
    this.#holds = 'stale';
    if (unsent === 0) return;
    this.#dropped -= unsent;
    const rest = Buffer.from(this.#lent);
    // With no write pending, `rest` is partly sent padding. It goes through the stream, so later writes wait for it.
    if (this.#done) this.#chunks.splice(this.#next, 0, rest);
    else if (this.socket.writable) this.socket.write(rest);
  }

  unblock(): void {
    this.#isBlocked = false;
    const lent = this.#lent;
    if (!lent || lent.length === 0) return this.advance();
    if (!this.#done && lent.length >= this.padding.leastBytes) {
      if (this.#holds === 'stale') this.padding.fill(lent);
      this.#holds = 'padding';
      return;
    }
    this.#holds = 'stale';
    this.#replaced = 0;
    this.advance();
    const missing = lent.length - this.#replaced;
    if (missing > 0 && this.socket.writable)
      this.socket.write(this.padding.fill(Buffer.alloc(Math.max(missing, this.padding.leastBytes))));
  }

  /** For a process that is about to end: waits here until the peer has taken all that was written, or has gone. */
  writeRestSync(): void {
    if ((this.#done || this.#lent) && this.direct.setBlocking(true)) {
      if (!this.#isBlocked) this.block();
      this.advance();
    }
    this.direct.drainSync();
  }

  /** Writes what the socket takes, unless it is known to be full. */
  advance(isFull = false): void {
    if (!this.#done) return;
    if (this.#isBlocked || !this.#lent) {
      if (!isFull) this.#writeWhatFits();
    } else if (this.#holds === 'stale') this.#replace(this.#lent);
    const isEmpty = this.#next === this.#chunks.length;
    const isWithNode = this.#lent !== undefined && this.#holds === 'due';
    if (isEmpty && !isWithNode) return this.#finish();
    if (isEmpty || this.#isBlocked || this.#lent) return;
    const chunk = this.#chunks[this.#next] as Uint8Array;
    // If the memory must not change, Node gets a copy of one byte, just so that we learn when the socket has room.
    this.#lent = kept.has(chunk.buffer)
      ? Buffer.of(chunk[0] as number)
      : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    this.#holds = 'due';
    this.#drop(this.#lent.length);
    this.lend(this.#lent, this.#returned);
  }

  readonly #returned: Done = (error) => {
    this.#lent = undefined;
    if (error) this.#finish(error);
    else this.advance();
  };

  #replace(lent: Buffer): void {
    while (this.#replaced < lent.length && this.#next < this.#chunks.length) {
      const part = (this.#chunks[this.#next] as Uint8Array).subarray(0, lent.length - this.#replaced);
      lent.set(part, this.#replaced);
      this.#replaced += part.length;
      this.#drop(part.length);
    }
    if (this.#replaced >= lent.length) this.#holds = 'due';
  }

  #writeWhatFits(): void {
    for (let fits = true; fits && this.#next < this.#chunks.length; ) {
      const end = Math.min(this.#next + MAX_CHUNKS_AT_ONCE, this.#chunks.length);
      this.#drop(this.direct.writeAll(this.#chunks.slice(this.#next, end)));
      fits = this.#next === end;
    }
  }

  #drop(count: number): void {
    this.#dropped += count;
    for (let left = count; left > 0; ) {
      const chunk = this.#chunks[this.#next] as Uint8Array;
      if (chunk.length > left) this.#chunks[this.#next] = chunk.subarray(left);
      else this.#next++;
      left -= chunk.length;
    }
  }

  #finish(error?: Error): void {
    const done = this.#done;
    this.#done = undefined;
    this.#chunks = [];
    this.#next = 0;
    done?.(error);
  }
}
