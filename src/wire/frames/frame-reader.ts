import { allocateBody } from '../memory/staging.js';
import { type Frame, HEADER_BYTES, readUint16, readUint32 } from './frame.js';

/** The most that an untrusted peer's header can make us allocate before the body arrives. */
const ADVANCE_BYTES = 64 * 1024;
/** Its buffer then grows by this factor each time that it is full. Pages that nothing has written take no memory. */
const GROWTH = 16;
const EMPTY = Buffer.alloc(0);

export interface FrameHandler {
  /** Sees each header before anything is allocated for its body, and throws to refuse it. */
  admit(type: number, size: number): void;
  /** Returns false to stop reading for now. */
  receive(frame: Frame): boolean;
}

/** Cuts a stream of bytes into frames, wherever its chunks end. */
export class FrameReader {
  #frame: Frame = {
    type: 0,
    flags: 0,
    member: 0,
    id: 0,
    target: 0,
    bytes: EMPTY,
    start: 0,
    end: 0,
    owned: false,
  };
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerFilled = 0;
  /** A body that spans chunks: its buffer, how much of it has come, and its full size. */
  #body: Buffer | undefined;
  #filled = 0;
  #size = 0;
  /** While a frame is being handled: the chunk that it came in, and the unread range of that chunk. */
  #chunk: Buffer | undefined;
  #restStart = 0;
  #restEnd = 0;

  constructor(
    private readonly handler: FrameHandler,
    private readonly isFamily: boolean,
  ) {}

  /** Whether the bytes so far end inside a frame. */
  get midFrame(): boolean {
    return this.#headerFilled > 0 || this.#body !== undefined;
  }

  /** Reads the first `end` bytes of a chunk, and returns how many it took: fewer only if the handler stopped it. */
  push(chunk: Buffer, end: number = chunk.length): number {
    let at = 0;
    while (at < end) {
      if (!this.#body) {
        if (this.#headerFilled === 0 && end - at >= HEADER_BYTES) {
          this.#readHeader(chunk, at);
          at += HEADER_BYTES;
        } else {
          const copied = chunk.copy(this.#header, this.#headerFilled, at, end);
          at += copied;
          this.#headerFilled = (this.#headerFilled + copied) % HEADER_BYTES;
          if (this.#headerFilled > 0) break;
          this.#readHeader(this.#header, 0);
        }
        if (end - at >= this.#size) {
          at += this.#size;
          this.#keepRest(chunk, at, end);
          const more = this.#deliver(chunk, at - this.#size, at, false);
          if (this.#wasTaken()) return end;
          if (more) continue;
          break;
        }
        this.#body = allocateBody(this.isFamily ? this.#size : Math.min(this.#size, ADVANCE_BYTES));
        this.#filled = 0;
      }
      const copied = chunk.copy(this.#room(this.#body, end - at), this.#filled, at, end);
      at += copied;
      this.#keepRest(chunk, at, end);
      const more = this.#advance(copied);
      if (this.#wasTaken()) return end;
      if (!more) break;
    }
    return at;
  }

  /** For a handler that must read more frames before it returns. Returns the rest of the chunk, to be pushed first. */
  takeRest(): Buffer | undefined {
    const chunk = this.#chunk;
    if (!chunk) return undefined;
    this.#chunk = undefined;
    this.#frame = { ...this.#frame };
    return this.#restStart < this.#restEnd ? Buffer.from(chunk.subarray(this.#restStart, this.#restEnd)) : undefined;
  }

  #keepRest(chunk: Buffer, start: number, end: number): void {
    this.#chunk = chunk;
    this.#restStart = start;
    this.#restEnd = end;
  }

  #wasTaken(): boolean {
    const wasTaken = this.#chunk === undefined;
    this.#chunk = undefined;
    return wasTaken;
  }

  #advance(count: number): boolean {
    this.#filled += count;
    const body = this.#body;
    if (!body || this.#filled < this.#size) return true;
    this.#body = undefined;
    return this.#deliver(body, 0, body.length, true);
  }

  #readHeader(bytes: Buffer, at: number): void {
    const frame = this.#frame;
    this.#size = readUint32(bytes, at);
    frame.type = bytes[at + 4] as number;
    frame.flags = bytes[at + 5] as number;
    frame.member = readUint16(bytes, at + 6);
    frame.id = readUint32(bytes, at + 8);
    frame.target = readUint32(bytes, at + 12);
    this.handler.admit(frame.type, this.#size);
  }

  #room(body: Buffer, incoming: number): Buffer {
    const needed = Math.min(this.#size, this.#filled + incoming);
    if (needed <= body.length) return body;
    this.#body = allocateBody(Math.min(this.#size, Math.max(needed, body.length * GROWTH)));
    body.copy(this.#body, 0, 0, this.#filled);
    return this.#body;
  }

  #deliver(bytes: Buffer, start: number, end: number, owned: boolean): boolean {
    const frame = this.#frame;
    frame.bytes = bytes;
    frame.start = start;
    frame.end = end;
    frame.owned = owned;
    const more = this.handler.receive(frame);
    frame.bytes = EMPTY;
    return more;
  }
}
