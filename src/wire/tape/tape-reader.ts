import { protocolError } from '../../base/errors.js';
import type { Budget } from '../memory/budget.js';
import type { HeapGuard } from '../memory/heap-guard.js';
import { type Builder, familyBuilders, fill, strangersBuilders } from '../values/builders.js';
import { Decoder, type Identities, type NodeFields, pick, string } from '../values/decoder.js';
import { NONE } from '../values/nodes.js';
import {
  CODES_END_AT,
  Code,
  FIRST_RUN_AT,
  REPEAT_WINDOW,
  RUN_HEADER_BYTES,
  RUN_LENGTH,
  TAPE_HEADER_BYTES,
} from './tape.js';

/** With more keys than this, V8 would keep an object as a hash table in any case. */
const DICTIONARY_KEYS = 128;
const MAX_VIEWED_BYTES = 256 * 1024;
/** Values read between heap checks. Even if each starts a run of text, they take at most 4 MB. */
const LOOK_EVERY = 512;
const DICTIONARY_ENTRY_BYTES = 64;
/** Node keeps a longer string outside the heap. */
const MAX_HEAP_STRING_BYTES = 2 ** 21;

/** Most tapes are read from the socket's shared buffer, so the last `DataView` is cached. */
let viewed: { bytes: Buffer; view: DataView } | undefined;

/** Turns one tape back into values. It leaves the tape's structure to `vetTape`, which a stranger's must pass first. */
export class TapeReader implements NodeFields {
  readonly seen: unknown[] | undefined;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #start: number;
  readonly #codesEnd: number;
  #at: number;
  #nextRun: number;
  #runEnd = 0;
  #run = '';
  #inRun = 0;
  /** Part of the codes decoded as Latin-1. Inline strings are sliced from it. */
  #window = '';
  #windowStart = 0;
  #windowEnd = 0;
  readonly #shorts: string[] = new Array(8);
  #shortCount = 0;
  readonly #builders: Builder[] = new Array(4);
  #builderCount = 0;
  #decoder: Decoder | undefined;
  /** Set for a tape that may not fit the heap. */
  protected guard: HeapGuard | undefined;

  constructor(
    bytes: Buffer,
    start: number,
    private readonly links: readonly unknown[],
    private readonly blobs: readonly Buffer[],
    private readonly identities?: Identities,
    /** Set for a stranger's tape. */
    private readonly budget?: Budget,
  ) {
    this.seen = identities?.received ?? (bytes[start] === 1 ? [] : undefined);
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#start = start;
    this.#at = start + TAPE_HEADER_BYTES;
    this.#codesEnd = start + this.#view.getUint32(start + CODES_END_AT, true);
    this.#nextRun = start + this.#view.getUint32(start + FIRST_RUN_AT, true);
  }

  values(): unknown[] {
    const values = [this.next()];
    while (this.#at < this.#codesEnd) values.push(this.next());
    return values;
  }

  /** Skips `skip` values of a batch's tape, and appends the next `take`. Each value numbers its objects from zero. */
  items(skip: number, take: number, items: unknown[]): void {
    for (let index = 0; index < skip + take; index++) {
      if (this.seen) this.seen.length = 0;
      const item = this.next();
      if (index >= skip) items.push(item);
    }
  }

  next(): unknown {
    const code = this.#bytes[this.#at++] as number;
    if (code < Code.FirstString) return code;
    if (code < Code.FirstShape) return this.#inline(code - Code.FirstString);
    if (code < Code.Null) return (this.#builders[code - Code.FirstShape] as Builder).build(this);
    switch (code) {
      case Code.Null:
        return null;
      case Code.Undefined:
        return undefined;
      case Code.True:
        return true;
      case Code.False:
        return false;
      case Code.Int16:
        return this.#view.getInt16(this.#skip(2), true);
      case Code.Int32:
        return this.#view.getInt32(this.#skip(4), true);
      case Code.Double:
        return this.#view.getFloat64(this.#skip(8), true);
      case Code.ShortText:
        return this.#keep(this.#text(this.#bytes[this.#at++] as number));
      case Code.Text:
        return this.#text(this.#uint32());
      case Code.Repeat:
        return this.#shorts[this.#view.getUint16(this.#skip(2), true)];
      case Code.Shape:
        return (this.#builders[this.#view.getUint16(this.#skip(2), true)] as Builder).build(this);
      case Code.ShortArray:
        return this.#array(this.#bytes[this.#at++] as number);
      default:
        return this.#rare(code);
    }
  }

  more(): boolean {
    return this.#bytes[this.#at] !== Code.Close;
  }

  inlineBytes(): Buffer | null {
    const code = this.#bytes[this.#at++];
    if (code === Code.Blob) return null;
    if (code !== Code.Bytes) throw protocolError('something else where bytes belong');
    const size = this.#uint32();
    return this.#bytes.subarray(this.#skip(size), this.#at);
  }

  #rare(code: number): unknown {
    switch (code) {
      case Code.Define: {
        const builder = (this.budget ? strangersBuilders : familyBuilders).at(this.#bytes, this.#view, this.#at);
        this.#at += 4 * builder.definition.length;
        this.#builders[this.#builderCount++] = builder;
        return builder.build(this);
      }
      case Code.Keys:
      case Code.BareKeys:
        return this.#dictionary(this.#uint32(), code === Code.BareKeys);
      case Code.Array: {
        const length = this.#uint32();
        if (length > LOOK_EVERY) this.guard?.look(8 * length);
        return this.#array(length);
      }
      case Code.Seen:
        return pick(this.seen ?? NONE, this.#uint32());
      case Code.Run:
        // A run follows the codes of its strings, so this run has just been read and can be skipped.
        this.#at = this.#runEnd;
        return this.next();
      case Code.Open: {
        this.#decoder ??= new Decoder(this, this.links, this.blobs, this.budget, !this.budget, this.identities);
        const value = this.#decoder.node(this.#bytes[this.#at++]);
        if (this.#bytes[this.#at++] !== Code.Close) throw protocolError('a node with too many fields');
        return value;
      }
      default:
        throw protocolError('an unknown kind of value');
    }
  }

  #array(length: number): unknown[] {
    const numbers = length > 0 ? this.#numbers(length) : undefined;
    const array = numbers ?? new Array(length);
    this.seen?.push(array);
    if (!numbers) for (let index = 0; index < length; index++) array[index] = this.next();
    return array;
  }

  /**
   * Reads an array of numbers, or returns undefined if an item is not a number. V8 keeps numbers unboxed only in arrays
   * whose allocation site makes no other kind of array.
   */
  #numbers(length: number): number[] | undefined {
    const bytes = this.#bytes;
    let at = this.#at;
    let hasDoubles = false;
    for (let index = 0; index < length; index++) {
      const code = bytes[at] as number;
      if (code < Code.FirstString) at++;
      else if (code === Code.Int16) at += 3;
      else if (code === Code.Int32) at += 5;
      else if (code === Code.Double) {
        at += 9;
        hasDoubles = true;
      } else return undefined;
    }
    return hasDoubles ? this.#doubles(length) : this.#integers(length);
  }

  #doubles(length: number): number[] {
    const array: number[] = new Array(length);
    for (let index = 0; index < length; index++) {
      const isDouble = this.#bytes[this.#at] === Code.Double;
      array[index] = isDouble ? this.#view.getFloat64(this.#skip(9) + 1, true) : this.#integer();
    }
    return array;
  }

  #integers(length: number): number[] {
    const array: number[] = new Array(length);
    for (let index = 0; index < length; index++) array[index] = this.#integer();
    return array;
  }

  #integer(): number {
    const code = this.#bytes[this.#at++] as number;
    if (code < Code.FirstString) return code;
    return code === Code.Int16 ? this.#view.getInt16(this.#skip(2), true) : this.#view.getInt32(this.#skip(4), true);
  }

  #dictionary(count: number, bare: boolean): object {
    if (count > LOOK_EVERY) this.guard?.look(DICTIONARY_ENTRY_BYTES * count);
    const keys: string[] = new Array(count);
    for (let index = 0; index < count; index++) keys[index] = string(this.next());
    if (!bare && count <= DICTIONARY_KEYS) return fill({}, keys, this);
    // With no prototype it is a hash table from the start, and no key meets a setter.
    const object = Object.create(null);
    this.seen?.push(object);
    for (const key of keys) object[key] = this.next();
    return bare ? object : Object.setPrototypeOf(object, Object.prototype);
  }

  #inline(length: number): string {
    if (length === 0) return '';
    const from = this.#skip(length);
    if (this.#at > this.#windowEnd) {
      this.#windowStart = from;
      this.#windowEnd = Math.min(from + RUN_LENGTH, this.#codesEnd);
      this.#window = this.#bytes.toString('latin1', from, this.#windowEnd);
    }
    return this.#keep(this.#window.substring(from - this.#windowStart, this.#at - this.#windowStart));
  }

  #keep(short: string): string {
    this.#shorts[this.#shortCount++ & (REPEAT_WINDOW - 1)] = short;
    return short;
  }

  #text(length: number): string {
    if (this.#inRun === this.#run.length) this.#readRun();
    const from = this.#inRun;
    this.#inRun = from + length;
    return this.#run.substring(from, from + length);
  }

  #readRun(): void {
    const at = this.#nextRun;
    const header = this.#view.getUint32(at + 5, true);
    const wide = header & 1;
    const from = at + RUN_HEADER_BYTES + (wide & ~(at - this.#start));
    this.#nextRun = this.#start + this.#view.getUint32(at + 1, true);
    this.#runEnd = from + (header >>> 1) * (1 + wide);
    if (header > 2 * RUN_LENGTH + 1) this.guard?.look(Math.min(MAX_HEAP_STRING_BYTES, this.#runEnd - from));
    this.#run = this.#bytes.toString(wide ? 'utf16le' : 'latin1', from, this.#runEnd);
    this.#inRun = 0;
  }

  #uint32(): number {
    return this.#view.getUint32(this.#skip(4), true);
  }

  /** Advances past an operand, and returns the offset where it starts. */
  #skip(size: number): number {
    const at = this.#at;
    this.#at = at + size;
    return at;
  }
}

/** Checks the heap as it reads. It is a separate class, so that ordinary tapes do not pay for the checks. */
export class GuardedTapeReader extends TapeReader {
  #left = LOOK_EVERY;

  guardedBy(guard: HeapGuard): this {
    this.guard = guard;
    return this;
  }

  override next(): unknown {
    if (--this.#left === 0) {
      this.#left = LOOK_EVERY;
      this.guard?.look(0);
    }
    return super.next();
  }
}

export function viewOf(bytes: Buffer): DataView {
  if (viewed?.bytes === bytes) return viewed.view;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.buffer.byteLength <= MAX_VIEWED_BYTES) viewed = { bytes, view };
  return view;
}
