// A write that Node has queued goes on only while the event loop turns, and cannot be taken back. So that a blocked
// caller can finish its writes, Node is given one byte at a time, to tell when the socket has room, and we write the rest.
import type { Socket } from 'node:net';
import { HEADER_BYTES } from '../wire/frame.js';
import { Type } from './messages.js';

export type Done = (error?: Error | null) => void;

/** A way past the stream's buffers, for a socket that has one. It cannot be paced. */
export interface Direct {
  /** The bytes last only until `read` returns. */
  onRead(read: (buffer: Buffer, count: number) => void): void;
  /** Writes what the system takes at once, and returns how much that was. */
  write(bytes: Uint8Array, start: number, end: number): number;
  writeAll(chunks: readonly Uint8Array[]): number;
  /** Returns how many bytes came: 0 at the end, and -1 if there are none yet. */
  read(buffer: Buffer): number;
  /** Whether reads and writes wait. Returns false if that cannot be changed. */
  setBlocking(blocking: boolean): boolean;
}

const MAX_CHUNKS_AT_ONCE = 256;
/** A frame that changes nothing: it releases the served object no times. */
const FILLER = Buffer.alloc(HEADER_BYTES).fill(Type.Release, 4, 5);

/** The bytes that a direct socket has not taken yet. */
export class Backlog {
  written = 0;
  #chunks: Uint8Array[] = [];
  #next = 0;
  #done: Done | undefined;
  readonly #byte = Buffer.alloc(1);
  /**
   * What Node has of ours. `next`: the next byte of the stream. `stale`: a byte that we have since written ourselves,
   * and must replace before the loop turns. `sent`: only a callback.
   */
  #lent: 'nothing' | 'next' | 'stale' | 'sent' = 'nothing';
  #isBlocked = false;

  constructor(
    private readonly socket: Socket,
    private readonly direct: Direct,
    private readonly writeByte: (byte: Buffer, done: Done) => void,
  ) {}

  get isEmpty(): boolean {
    return this.#done === undefined;
  }

  /** The stream gives no more until `done` has run. */
  add(chunks: readonly Uint8Array[], done: Done): void {
    this.#chunks = chunks.filter((chunk) => chunk.length > 0);
    this.#next = 0;
    this.#done = done;
    this.advance();
  }

  /** From now until `unblock`, bytes leave only by `advance`. */
  block(): void {
    this.#isBlocked = true;
    if (this.#lent !== 'next') return;
    this.#lent = Reflect.get(this.socket, '_handle')?.writeQueueSize > 0 ? 'stale' : 'sent';
    if (this.#lent === 'stale') this.#chunks.splice(this.#next, 0, Buffer.from(this.#byte));
  }

  unblock(): void {
    this.#isBlocked = false;
    if (!this.isEmpty) this.advance();
    else if (this.#lent === 'stale' && this.socket.writable) this.socket.write(FILLER);
  }

  /** For a process that is about to end: waits here until the peer has taken all that was written, or has gone. */
  writeRestNow(): void {
    if (this.isEmpty || !this.direct.setBlocking(true)) return;
    this.block();
    this.advance();
  }

  /** Writes what the socket takes. */
  advance(): void {
    if (this.isEmpty || this.#lent === 'next') return;
    const mustReplace = this.#lent === 'stale' && !this.#isBlocked;
    if (!mustReplace) this.#writeWhatFits();
    if (this.#next === this.#chunks.length) return this.#finish();
    if (this.#isBlocked || this.#lent === 'sent') return;
    this.#byte[0] = this.#chunks[this.#next]?.[0] as number;
    this.#drop(1);
    this.#lent = 'next';
    if (!mustReplace) this.writeByte(this.#byte, this.#byteWritten);
  }

  readonly #byteWritten: Done = (error) => {
    this.#lent = 'nothing';
    if (error) this.#finish(error);
    else this.advance();
  };

  #writeWhatFits(): void {
    for (let fits = true; fits && this.#next < this.#chunks.length; ) {
      const end = Math.min(this.#next + MAX_CHUNKS_AT_ONCE, this.#chunks.length);
      this.#drop(this.direct.writeAll(this.#chunks.slice(this.#next, end)));
      fits = this.#next === end;
    }
  }

  #drop(count: number): void {
    this.written += count;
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
