import { BLOB_BYTES, NONE } from './nodes.js';
import type { Shape } from './shapes.js';
import { recycle, snapshot, stage } from './staging.js';
import { Code, REPEAT_WINDOW, SHORT_STRING, TAPE_HEADER_BYTES } from './tape.js';
import { Overflow, type Writer } from './writer.js';

/** Small tapes are written one after another into a slab, and stay there. */
const SLAB_BYTES = 16 * 1024;
/** A string that arrives is a slice of its run, and keeps the whole run alive. */
const RUN_LENGTH = 4096;
/** A message looks for repeated strings once it has had this many. */
const REPEATS_AFTER = 32;
const RECENT_SLOTS = 512;
const MAX_SHAPES = 2 ** 16;
const WIDE = /[\u0100-\uffff]/;

interface Memory {
  bytes: Buffer;
  view: DataView;
  /** Where the next tape starts. */
  used: number;
}

/** Undefined while a writer has it, since a getter may send a message in the middle of another. */
let idleSlab: Memory | undefined;
let lastMessage = 0;

/** Writes one message's tape. */
export class TapeWriter implements Writer {
  blobs: readonly Uint8Array[] = NONE;
  /** The bytes of the blobs and of the finished runs. */
  #beside = 0;
  #slab: Memory;
  #bytes: Buffer;
  #view: DataView;
  #start: number;
  #at: number;
  readonly #message = ++lastMessage;
  #shapeCount = 0;
  #sharesParts = false;
  #run = '';
  #runs: { text: string; wide: boolean }[] | undefined;
  #shortCount = 0;
  /** By a cheap hash: a short string, then its number in the message. */
  #recent: (string | number)[] | undefined;

  constructor(private readonly limit: number) {
    this.#slab = idleSlab ?? newSlab();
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
      if (this.#shortCount >= REPEATS_AFTER && this.#repeat(value, length)) return;
      this.#shortCount++;
      this.#code(Code.FirstString + length);
    } else this.#code32(Code.String, length);
    if (this.#run.length + length > RUN_LENGTH) this.#endRun();
    this.#run += value;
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
    this.#countBeside(bytes.length);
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

  /** Adds the text, and gives the whole tape. */
  finish(): Buffer {
    this.#endRun();
    this.#bytes[this.#start] = this.#sharesParts ? 1 : 0;
    this.#view.setUint32(this.#start + 1, this.#at - this.#start, true);
    for (const { text, wide } of this.#runs ?? NONE) {
      // UTF-16 is copied straight from an even address.
      const padding = wide ? (this.#at - this.#start) & 1 : 0;
      const size = wide ? 2 * text.length : text.length;
      this.#beside -= size;
      const at = this.#reserve(4 + padding + size);
      this.#view.setUint32(at, 2 * text.length + (wide ? 1 : 0), true);
      if (padding > 0) this.#bytes[at + 4] = 0;
      this.#bytes.write(text, at + 4 + padding, size, wide ? 'utf16le' : 'latin1');
    }
    if (this.#bytes === this.#slab.bytes) this.#slab.used = this.#at;
    idleSlab = this.#slab;
    return this.#bytes.subarray(this.#start, this.#at);
  }

  /** Real data repeats its names and states, and one that is written as a repeat arrives as the same string. */
  #repeat(value: string, length: number): boolean {
    this.#recent ??= new Array(2 * RECENT_SLOTS).fill('');
    const recent = this.#recent;
    const hash = length * 61 + value.charCodeAt(length >> 1) * 29 + value.charCodeAt(length - 1);
    const slot = 2 * (hash & (RECENT_SLOTS - 1));
    if (recent[slot] === value && this.#shortCount - (recent[slot + 1] as number) <= REPEAT_WINDOW) {
      this.#code16(Code.Repeat, (recent[slot + 1] as number) & (REPEAT_WINDOW - 1));
      return true;
    }
    recent[slot] = value;
    recent[slot + 1] = this.#shortCount;
    return false;
  }

  #endRun(): void {
    const text = this.#run;
    if (text === '') return;
    this.#run = '';
    const wide = WIDE.test(text);
    this.#countBeside(wide ? 2 * text.length : text.length);
    if (this.#runs) this.#runs.push({ text, wide });
    else this.#runs = [{ text, wide }];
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
    if (this.#at + size > this.#bytes.length) this.#grow(size);
    const at = this.#at;
    this.#at = at + size;
    return at;
  }

  #grow(size: number): void {
    const old = this.#bytes;
    const wasStaged = old !== this.#slab.bytes;
    const written = this.#at - this.#start;
    this.#countBeside(0);
    if (written + size <= SLAB_BYTES / 2) {
      this.#slab = newSlab();
      this.#bytes = this.#slab.bytes;
      this.#view = this.#slab.view;
    } else {
      this.#bytes = stage(Math.max(written + size, 2 * written, SLAB_BYTES));
      this.#view = new DataView(this.#bytes.buffer);
    }
    old.copy(this.#bytes, 0, this.#start, this.#at);
    if (wasStaged) recycle(old);
    this.#start = 0;
    this.#at = written;
  }

  #countBeside(bytes: number): void {
    this.#beside += bytes;
    if (this.#beside + this.#at - this.#start > this.limit) throw new Overflow();
  }
}

function newSlab(): Memory {
  const bytes = Buffer.allocUnsafeSlow(SLAB_BYTES);
  return { bytes, view: new DataView(bytes.buffer), used: 0 };
}
