import { bodyOf, PART_HEADER_BYTES } from './frames/body.js';
import { BATCH, TAPE, writeUint32 } from './frames/frame.js';
import { bytesIn, LINK_BYTES, type Parcel, type Receiver, withoutHandles, wrapValue } from './parcel.js';
import { TapeWriter } from './tape/tape-writer.js';
import { Encoder } from './values/encoder.js';
import { NONE } from './values/nodes.js';
import { Refusal } from './values/refusal.js';
import type { Mode } from './values/terms.js';
import { Overflow } from './values/writer.js';

/** Some of a parcel's values. Only the last of them can have links or blobs. */
interface Part {
  parcel: Parcel;
  skip: number;
  take: number;
}

/** How many bytes of items or of results make a batch full. */
export function batchBytes(maxMessageBytes: number): number {
  return Math.min(256 * 1024, maxMessageBytes / 8);
}

/**
 * The items of a batch, or their results. Each is copied as it is added, and they share no object on arrival. Small
 * items share a tape, so their keys are written once. A large item gets its own parcel, and can be sent alone.
 */
export class Items {
  count = 0;
  #parts: Part[] = [];
  #partBytes = 0;
  #tape: TapeWriter | undefined;
  #encoder: Encoder | undefined;
  #onTape = 0;
  #wasSmall = false;
  readonly #tapeLimit: number;
  readonly #receiver: Receiver;

  /** `name` starts the path in an error. */
  constructor(
    receiver: Receiver,
    private readonly mode: Mode,
    private readonly name: string,
    private readonly dumped?: unknown,
  ) {
    this.#receiver = withoutHandles(receiver);
    this.#tapeLimit = batchBytes(receiver.limit);
  }

  /** About how many bytes they take. */
  get size(): number {
    return this.#partBytes + (this.#tape?.size ?? 0);
  }

  /** Returns about how many bytes it added. If it throws, it has added nothing. */
  add(value: unknown): number {
    const before = this.size;
    if (!this.#wasSmall || !this.#addToTape(value)) {
      this.addParcel(wrapValue(value, this.#receiver, this.mode, this.name, this.dumped));
    }
    const bytes = this.size - before;
    this.#wasSmall = this.#receiver.readsTape && bytes < this.#tapeLimit / 8;
    return bytes;
  }

  /** Adds a parcel of one value. */
  addParcel(parcel: Parcel): void {
    this.#endTape();
    this.#addPart({ parcel, skip: 0, take: 1 });
    this.count++;
  }

  slice(from: number, to: number = this.count): Items {
    this.#endTape();
    const slice = new Items(this.#receiver, this.mode, this.name, this.dumped);
    let first = 0;
    for (const { parcel, skip, take } of this.#parts) {
      const [start, end] = [Math.max(from - first, 0), Math.min(to - first, take)];
      first += take;
      if (start >= end) continue;
      const own = end === take ? parcel : { ...parcel, links: NONE, blobs: NONE };
      slice.#addPart({ parcel: own, skip: skip + start, take: end - start });
      slice.count += end - start;
    }
    return slice;
  }

  /** One parcel whose values are those of `head`, and then the items. */
  toParcel(head: readonly Parcel[] = NONE): Parcel {
    this.#endTape();
    const parts = [...head.map((parcel) => ({ parcel, skip: 0, take: 1 })), ...this.#parts];
    const [only] = parts;
    if (parts.length === 1 && only?.parcel.count === 1) return only.parcel;
    const bodies = parts.map(({ parcel }) => bodyOf(parcel));
    const bytes = Buffer.allocUnsafe(bytesIn(bodies) + parts.length * PART_HEADER_BYTES);
    let at = 0;
    for (const [index, { parcel, skip, take }] of parts.entries()) {
      const body = bodies[index] as Uint8Array;
      for (const field of [parcel.form, body.length, parcel.links.length, parcel.blobs.length, skip, take]) {
        writeUint32(bytes, at, field);
        at += 4;
      }
      bytes.set(body, at);
      at += body.length;
    }
    const links = parts.flatMap(({ parcel }) => parcel.links);
    const blobs = parts.flatMap(({ parcel }) => parcel.blobs);
    const size = bytes.length + bytesIn(blobs);
    return { form: BATCH, count: head.length + this.count, nodes: NONE, bytes, size, links, blobs };
  }

  /** Returns false for a value that turns out too large to share a tape. */
  #addToTape(value: unknown): boolean {
    const tape = (this.#tape ??= new TapeWriter(this.#tapeLimit));
    const mark = tape.mark();
    const encoder = (this.#encoder ??= new Encoder(tape, this.mode, this.dumped, this.#receiver));
    try {
      encoder.item(value);
      if (tape.size > this.#tapeLimit) throw new Overflow();
    } catch (thrown) {
      tape.rewind(mark);
      this.#endTape();
      if (thrown instanceof Overflow) return false;
      throw Refusal.from(thrown).toError(this.name);
    }
    this.#onTape++;
    this.count++;
    if (encoder.links || tape.blobs.length > 0 || tape.size > this.#tapeLimit / 2) this.#endTape(encoder.links);
    return true;
  }

  #endTape(links: readonly object[] = NONE): void {
    const tape = this.#tape;
    const count = this.#onTape;
    this.#tape = this.#encoder = undefined;
    this.#onTape = 0;
    if (!tape || count === 0) return;
    const bytes = tape.finish(Infinity);
    const { blobs } = tape;
    const parcel = { form: TAPE, count, nodes: NONE, bytes, size: bytes.length + bytesIn(blobs), links, blobs };
    this.#addPart({ parcel, skip: 0, take: count });
  }

  #addPart(part: Part): void {
    this.#parts.push(part);
    this.#partBytes += PART_HEADER_BYTES + part.parcel.size + LINK_BYTES * part.parcel.links.length;
  }
}
