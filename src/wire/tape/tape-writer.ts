import { recycle, STAGED_BYTES, snapshot, stage } from '../memory/staging.js';
import { BLOB_BYTES, NONE } from '../values/nodes.js';
import type { Shape } from '../values/shapes.js';
import { Overflow, type Writer } from '../values/writer.js';
import {
  CODES_END_AT,
  Code,
  FIRST_RUN_AT,
  REPEAT_WINDOW,
  RUN_HEADER_BYTES,
  RUN_LENGTH,
  SHORT_STRING,
  TAPE_HEADER_BYTES,
} from './tape.js';

/** Small tapes are written one after another into a slab, and stay there. */
const SLAB_BYTES = 2 * STAGED_BYTES;
/** Up to this length, inlining a string is as fast as a run. A small tape also inlines longer ones, to avoid a run. */
const INLINE_LENGTH = 12;
const SMALL_TAPE_BYTES = 320;
/** The writer starts looking for repeats after this many short strings. */
const REPEATS_AFTER = 32;
/** After this many strings in a row that are not repeats, the writer stops looking for a while. */
const MISSES_BEFORE_REST = 128;
const RECENT_SLOTS = 512;
const MAX_SHAPES = 2 ** 16;
const WIDE = /[\u0100-\uffff]/;

interface Mark {
  offset: number;
  run: string;
  runPointer: number;
}

interface Memory {
  buffer: ArrayBufferLike;
  bytes: Buffer;
  view: DataView;
  /** Where the next tape starts. */
  used: number;
}

/** Undefined while a writer is using the slab, since a getter may send a message while another is being encoded. */
let idleSlab: Memory | undefined;
let lastMessage = 0;

/** Writes one message's tape. */
export class TapeWriter implements Writer {
  blobs: readonly Uint8Array[] = NONE;
  #blobBytes = 0;
  #slab: Memory;
  /** The slab, or memory of its own once the tape is large. */
  #memory: Memory;
  #bytes: Buffer;
  #view: DataView;
  #start: number;
  #at: number;
  #end = SLAB_BYTES;
  readonly #message = ++lastMessage;
  #shapeCount = 0;
  #sharesParts = false;
  #run = '';
  #runLength = 0;
  /** Where the offset of the next run goes. */
  #runPointer: number = FIRST_RUN_AT;
  #repeatsFrom = REPEATS_AFTER;
  #misses = 0;
  #shortCount = 0;
  /** A hash table of recent short strings. Each slot is a pair: the string, and its number in the message. */
  #recent: (string | number)[] | undefined;

  constructor(private limit: number) {
    this.#memory = this.#slab = idleSlab ?? newSlab();
    idleSlab = undefined;
    this.#bytes = this.#slab.bytes;
    this.#view = this.#slab.view;
    this.#start = this.#at = this.#slab.used;
    this.#reserve(TAPE_HEADER_BYTES);
  }

  number(value: number): void {
    const at = this.#reserve(9);
    if ((value | 0) !== value || (value === 0 && 1 / value < 0)) {
      this.#bytes[at] = Code.Double;
      this.#view.setFloat64(at + 1, value, true);
    } else if (value >= 0 && value < Code.FirstString) {
      this.#bytes[at] = value;
      this.#at = at + 1;
    } else if (value >= -0x8000 && value < 0x8000) {
      this.#bytes[at] = Code.Int16;
      this.#view.setInt16(at + 1, value, true);
      this.#at = at + 3;
    } else {
      this.#bytes[at] = Code.Int32;
      this.#view.setInt32(at + 1, value, true);
      this.#at = at + 5;
    }
  }

  string(value: string): void {
    const { length } = value;
    if (length === 0) return this.#code(Code.FirstString);
    if (length < SHORT_STRING) {
      if (this.#shortCount >= this.#repeatsFrom && this.#repeat(value, length)) return;
      this.#shortCount++;
      const isInline = length <= INLINE_LENGTH || this.#at - this.#start < SMALL_TAPE_BYTES;
      if (isInline && this.#inline(value, length)) return;
    }
    if (this.#runLength + length > RUN_LENGTH) this.#endRun();
    this.#run += value;
    this.#runLength += length;
    if (length < SHORT_STRING) this.#code8(Code.ShortText, length);
    else this.#code32(Code.Text, length);
  }

  constant(value: boolean | null | undefined): void {
    this.#code(value === null ? Code.Null : value === undefined ? Code.Undefined : value ? Code.True : Code.False);
  }

  label(text: string | undefined): void {
    if (text === undefined) this.#code(Code.Undefined);
    else this.string(text);
  }

  bytes(bytes: Uint8Array): void {
    if (bytes.length < BLOB_BYTES) {
      this.#code32(Code.Bytes, bytes.length);
      const at = this.#reserve(bytes.length);
      return this.#bytes.set(bytes, at);
    }
    this.#code(Code.Blob);
    this.#requireRoom(bytes.length);
    this.#blobBytes += bytes.length;
    if (this.blobs === NONE) this.blobs = [];
    (this.blobs as Uint8Array[]).push(snapshot(bytes));
  }

  seen(index: number): void {
    this.#sharesParts = true;
    this.#code32(Code.Seen, index);
  }

  open(tag: number): void {
    this.#code8(Code.Open, tag);
  }

  close(): void {
    this.#code(Code.Close);
  }

  array(length: number): void {
    if (length < 0x100) this.#code8(Code.ShortArray, length);
    else this.#code32(Code.Array, length);
  }

  record(keys: readonly string[], shape: Shape | undefined, bare: boolean): void {
    if (shape !== undefined && shape.message === this.#message) {
      if (shape.index < Code.Null - Code.FirstShape) this.#code(Code.FirstShape + shape.index);
      else this.#code16(Code.Shape, shape.index);
    } else if (shape !== undefined && this.#shapeCount < MAX_SHAPES) this.#define(shape);
    else {
      this.#code32(bare ? Code.BareKeys : Code.Keys, keys.length);
      for (const key of keys) this.string(key);
    }
  }

  leave(): void {}

  /** The size so far, counting one byte for each character of the unfinished run. */
  get size(): number {
    return this.#blobBytes + this.#at - this.#start + this.#runLength;
  }

  mark(): Mark {
    return { offset: this.#at - this.#start, run: this.#run, runPointer: this.#runPointer };
  }

  /** Drops everything after the mark, which must have been taken before any blob. Only `finish` may follow. */
  rewind({ offset, run, runPointer }: Mark): void {
    this.#at = this.#start + offset;
    this.#run = run;
    this.#runLength = run.length;
    this.#runPointer = runPointer;
    this.blobs = NONE;
    this.#blobBytes = 0;
  }

  /** `limit` replaces the size limit while the last run of text is written. */
  finish(limit: number): Uint8Array {
    const end = this.#at - this.#start;
    this.limit = limit;
    this.#endRun();
    // The memory has held other messages, so every byte of a tape is written, also a pointer to no run.
    this.#view.setUint32(this.#start + this.#runPointer, 0, true);
    this.#bytes[this.#start] = this.#sharesParts ? 1 : 0;
    this.#view.setUint32(this.#start + CODES_END_AT, end, true);
    if (this.#memory === this.#slab) this.#slab.used = this.#at;
    idleSlab = this.#slab;
    return new Uint8Array(this.#memory.buffer, this.#start, this.#at - this.#start);
  }

  /** Returns false, having written nothing, for a string beyond Latin-1. */
  #inline(value: string, length: number): boolean {
    const at = this.#reserve(1 + length);
    const bytes = this.#bytes;
    for (let index = 0; index < length; index++) {
      const unit = value.charCodeAt(index);
      if (unit > 0xff) {
        this.#at = at;
        return false;
      }
      bytes[at + 1 + index] = unit;
    }
    bytes[at] = Code.FirstString + length;
    return true;
  }

  /**
   * Writes a `Repeat` if the string was seen recently. Real data repeats strings, and the receiver then shares them.
   */
  #repeat(value: string, length: number): boolean {
    this.#recent ??= new Array(2 * RECENT_SLOTS).fill('');
    const recent = this.#recent;
    const hash = length * 61 + value.charCodeAt(length >> 1) * 29 + value.charCodeAt(length - 1);
    const slot = 2 * (hash & (RECENT_SLOTS - 1));
    if (recent[slot] === value && this.#shortCount - (recent[slot + 1] as number) <= REPEAT_WINDOW) {
      this.#code16(Code.Repeat, (recent[slot + 1] as number) & (REPEAT_WINDOW - 1));
      this.#misses = 0;
      return true;
    }
    if (++this.#misses % MISSES_BEFORE_REST === 0) this.#repeatsFrom = this.#shortCount + 16 * MISSES_BEFORE_REST;
    recent[slot] = value;
    recent[slot + 1] = this.#shortCount;
    return false;
  }

  /** Writes the pending run after the codes of its strings, and stores its offset in the previous run or the header. */
  #endRun(): void {
    const length = this.#runLength;
    if (length === 0) return;
    const wide = WIDE.test(this.#run);
    const size = wide ? 2 * length : length;
    const offset = this.#at - this.#start;
    // Node's fast path for writing UTF-16 needs an even address.
    const head = RUN_HEADER_BYTES + (wide ? ~offset & 1 : 0);
    const at = this.#reserve(head + size);
    this.#view.setUint32(this.#start + this.#runPointer, offset, true);
    this.#runPointer = offset + 1;
    this.#bytes[at] = Code.Run;
    this.#bytes[at + RUN_HEADER_BYTES] = 0;
    this.#view.setUint32(at + 5, 2 * length + (wide ? 1 : 0), true);
    this.#bytes.write(this.#run, at + head, size, wide ? 'utf16le' : 'latin1');
    this.#run = '';
    this.#runLength = 0;
  }

  #define(shape: Shape): void {
    shape.message = this.#message;
    shape.index = this.#shapeCount++;
    const words = shape.definition;
    const at = this.#reserve(1 + 4 * words.length);
    const view = this.#view;
    this.#bytes[at] = Code.Define;
    for (let index = 0; index < words.length; index++) view.setInt32(at + 1 + 4 * index, words[index] as number, true);
  }

  #code(code: number): void {
    const at = this.#reserve(1);
    this.#bytes[at] = code;
  }

  #code8(code: number, operand: number): void {
    const at = this.#reserve(2);
    this.#bytes[at] = code;
    this.#bytes[at + 1] = operand;
  }

  #code16(code: number, operand: number): void {
    const at = this.#reserve(3);
    this.#bytes[at] = code;
    this.#view.setUint16(at + 1, operand, true);
  }

  #code32(code: number, operand: number): void {
    const at = this.#reserve(5);
    this.#bytes[at] = code;
    this.#view.setUint32(at + 1, operand, true);
  }

  /** Returns where `size` bytes go. The memory may have moved. */
  #reserve(size: number): number {
    if (this.#at + size > this.#end) this.#grow(size);
    const at = this.#at;
    this.#at = at + size;
    return at;
  }

  #grow(size: number): void {
    const old = this.#bytes;
    const wasStaged = this.#memory !== this.#slab;
    const written = this.#at - this.#start;
    this.#requireRoom(size);
    if (written + size <= STAGED_BYTES) this.#memory = this.#slab = newSlab();
    else this.#memory = memoryOf(stage(Math.max(written + size + SLAB_BYTES, 2 * written)));
    this.#bytes = this.#memory.bytes;
    this.#view = this.#memory.view;
    old.copy(this.#bytes, 0, this.#start, this.#at);
    if (wasStaged) recycle(old);
    this.#start = 0;
    this.#end = this.#bytes.length;
    this.#at = written;
  }

  #requireRoom(size: number): void {
    if (this.#blobBytes + this.#at - this.#start + size > this.limit) throw new Overflow();
  }
}

function newSlab(): Memory {
  return memoryOf(Buffer.allocUnsafeSlow(SLAB_BYTES));
}

function memoryOf(bytes: Buffer): Memory {
  return { buffer: bytes.buffer, bytes, view: new DataView(bytes.buffer), used: 0 };
}
