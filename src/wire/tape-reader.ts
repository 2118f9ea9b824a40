import { protocolError } from '../errors.js';
import { type Builder, builderAt, fill } from './builders.js';
import { Decoder } from './decoder.js';
import { Code, REPEAT_WINDOW, TAPE_HEADER_BYTES } from './tape.js';

/** With more keys than this, V8 would keep an object as a hash table in any case. */
const DICTIONARY_KEYS = 128;
const MAX_VIEWED_BYTES = 256 * 1024;

/** Most tapes lie in the socket's own buffer, so its view is kept. */
let viewed: { bytes: Buffer; view: DataView } | undefined;

/** Turns one tape back into values. Only our own child or parent writes tapes, so it checks little. */
export class TapeReader extends Decoder {
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #start: number;
  readonly #codesEnd: number;
  #at: number;
  #nextRun: number;
  #run = '';
  #inRun = 0;
  readonly #shorts: string[] = [];
  #shortCount = 0;
  readonly #builders: Builder[] = [];

  constructor(bytes: Buffer, start: number, links: readonly unknown[], blobs: readonly Buffer[]) {
    super(bytes[start] === 1 ? [] : undefined, links, blobs, undefined);
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#start = start;
    this.#at = start + TAPE_HEADER_BYTES;
    this.#codesEnd = this.#nextRun = start + this.#view.getUint32(start + 1, true);
  }

  values(): unknown[] {
    const values: unknown[] = [];
    while (this.#at < this.#codesEnd) values.push(this.next());
    return values;
  }

  next(): unknown {
    const code = this.#bytes[this.#at++] as number;
    if (code < Code.FirstString) return code;
    if (code < Code.FirstShape) return this.#short(code - Code.FirstString);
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
      case Code.String:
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

  protected more(): boolean {
    return this.#bytes[this.#at] !== Code.Close;
  }

  protected inlineBytes(): Buffer | null {
    if (this.#bytes[this.#at++] === Code.Blob) return null;
    const size = this.#uint32();
    return this.#bytes.subarray(this.#skip(size), this.#at);
  }

  #rare(code: number): unknown {
    switch (code) {
      case Code.Define: {
        const builder = builderAt(this.#bytes, this.#view, this.#at);
        this.#at += 4 * builder.definition.length;
        this.#builders.push(builder);
        return builder.build(this);
      }
      case Code.Keys:
      case Code.BareKeys:
        return this.#dictionary(this.#uint32(), code === Code.BareKeys);
      case Code.Array:
        return this.#array(this.#uint32());
      case Code.Seen:
        return this.seen?.[this.#uint32()];
      case Code.Open: {
        const value = this.node(this.#bytes[this.#at++]);
        this.#at++;
        return value;
      }
      default:
        throw protocolError('an unknown kind of value');
    }
  }

  #array(length: number): unknown[] {
    const array = new Array(length);
    this.seen?.push(array);
    for (let index = 0; index < length; index++) array[index] = this.next();
    return array;
  }

  #dictionary(count: number, bare: boolean): object {
    const keys: string[] = new Array(count);
    for (let index = 0; index < count; index++) keys[index] = this.next() as string;
    if (!bare && count <= DICTIONARY_KEYS) return fill({}, keys, this);
    // With no prototype it is a hash table from the start, and no key meets a setter.
    const object = Object.create(null);
    this.seen?.push(object);
    for (const key of keys) object[key] = this.next();
    return bare ? object : Object.setPrototypeOf(object, Object.prototype);
  }

  #short(length: number): string {
    if (length === 0) return '';
    const text = this.#text(length);
    this.#shorts[this.#shortCount++ & (REPEAT_WINDOW - 1)] = text;
    return text;
  }

  #text(length: number): string {
    if (this.#inRun === this.#run.length) this.#readRun();
    const from = this.#inRun;
    this.#inRun = from + length;
    return this.#run.substring(from, from + length);
  }

  #readRun(): void {
    const header = this.#view.getUint32(this.#nextRun, true);
    const wide = header & 1;
    const from = this.#nextRun + 4 + (wide & (this.#nextRun - this.#start));
    this.#nextRun = from + (header >>> 1) * (1 + wide);
    this.#run = this.#bytes.toString(wide ? 'utf16le' : 'latin1', from, this.#nextRun);
    this.#inRun = 0;
  }

  #uint32(): number {
    return this.#view.getUint32(this.#skip(4), true);
  }

  /** Returns where the operand starts. */
  #skip(size: number): number {
    const at = this.#at;
    this.#at = at + size;
    return at;
  }
}

function viewOf(bytes: Buffer): DataView {
  if (viewed?.bytes === bytes) return viewed.view;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.buffer.byteLength <= MAX_VIEWED_BYTES) viewed = { bytes, view };
  return view;
}
