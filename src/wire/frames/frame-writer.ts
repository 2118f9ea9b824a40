import { nextTick, wallClock } from '../../base/time.js';
import { HEADER_BYTES, writeUint32 } from './frame.js';
import { writeScalars } from './scalars.js';

const SLAB_BYTES = 64 * 1024;
/** A body of this size is written from where it is, not copied into the slab. */
const DIRECT_BYTES = 16 * 1024;
/** How many messages in a row may each have a write of their own, and how fast that allowance returns. */
const BURST = 16;
const REFILL_PER_MS = 2;
/** Flush once this many messages are held, so that the peer works on them while we make the next batch. */
const BATCH = 64;

/** Takes bytes to send. Returns true if their memory can be reused. Otherwise the writer never changes them again. */
export type Sink = (bytes: Uint8Array, start: number, end: number) => boolean;

/**
 * Writes frames and decides when they leave. A write for each message is slow, but a message that waits for the end of
 * the tick also waits for whatever synchronous work follows it. So messages leave at once until they come faster than
 * the allowance, and only then share writes.
 */
export class FrameWriter {
  #slab = Buffer.allocUnsafeSlow(0);
  #sent = 0;
  #end = 0;
  #held = 0;
  #allowance = BURST;
  #refilledAt = 0;
  #answering = false;
  #scheduled = false;
  #holds = true;

  constructor(private readonly sink: Sink) {}

  /** Adds a frame whose body is `values`, which take at most `bound` bytes. */
  scalars(
    type: number,
    member: number,
    id: number,
    target: number,
    values: readonly unknown[],
    bound: number,
    flags = 0,
  ): void {
    const at = this.#reserve(bound);
    this.#end = writeScalars(this.#slab, at + HEADER_BYTES, values);
    this.#header(at, this.#end - at - HEADER_BYTES, type, flags, member, id, target);
  }

  bytes(type: number, flags: number, member: number, id: number, target: number, body: Uint8Array): void {
    const direct = body.length >= DIRECT_BYTES;
    const at = this.#reserve(direct ? 0 : body.length);
    this.#header(at, body.length, type, flags, member, id, target);
    this.#end = at + HEADER_BYTES;
    if (direct) {
      this.flush();
      this.sink(body, 0, body.length);
    } else {
      this.#slab.set(body, this.#end);
      this.#end += body.length;
    }
  }

  /** Call when input arrives. The peer may now be idle, so the next message is sent at once. */
  heard(): void {
    this.#answering = true;
  }

  /** Ends a message: it leaves now, or with those that follow it in this tick. */
  commit(): void {
    if (this.#answering || !this.#holds || this.#spendAllowance() || ++this.#held >= BATCH) {
      this.#answering = false;
      this.flush();
    } else this.flushSoon();
  }

  /** Sends every message at once from now on, because the process is exiting and has no later tick. */
  stopHolding(): void {
    this.#holds = false;
    this.flush();
  }

  /** Ends a message that nobody waits for. */
  flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    nextTick(this.#flushScheduled);
  }

  flush(): void {
    const start = this.#sent;
    if (start === this.#end) return;
    const end = this.#end;
    this.#sent = end;
    this.#held = 0;
    if (this.sink(this.#slab, start, end) && this.#end === end) this.#sent = this.#end = start;
  }

  readonly #flushScheduled = (): void => {
    this.#scheduled = false;
    this.flush();
  };

  #spendAllowance(): boolean {
    const now = wallClock();
    if (now !== this.#refilledAt) {
      this.#allowance = Math.min(BURST, this.#allowance + REFILL_PER_MS * Math.abs(now - this.#refilledAt));
      this.#refilledAt = now;
    }
    if (this.#allowance === 0) return false;
    this.#allowance--;
    return true;
  }

  #reserve(bodyBytes: number): number {
    const needed = HEADER_BYTES + bodyBytes;
    if (this.#end + needed > this.#slab.length) {
      this.flush();
      this.#slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, needed));
      this.#sent = 0;
      this.#end = 0;
    }
    return this.#end;
  }

  #header(at: number, size: number, type: number, flags: number, member: number, id: number, target: number): void {
    const slab = this.#slab;
    writeUint32(slab, at, size);
    writeUint32(slab, at + 4, type | (flags << 8) | (member << 16));
    writeUint32(slab, at + 8, id);
    writeUint32(slab, at + 12, target);
  }
}
