import { ForklineError, protocolError } from '../../base/errors.js';
import type { RegisteredClass } from '../../base/shared-state.js';
import type { Budget } from '../memory/budget.js';
import type { Values } from './builders.js';
import { builtInCodecNamed } from './built-in-classes.js';
import { blankError, familyClasses } from './error-classes.js';
import { restoreClassField } from './instances.js';
import { defineField, NONE, Tag } from './nodes.js';
import { DecodeFailure } from './refusal.js';
import { registry } from './registry.js';
import { sharing } from './sharing.js';

type ViewClass = {
  new (buffer: ArrayBuffer, byteOffset?: number, length?: number): object;
  BYTES_PER_ELEMENT?: number;
};

const NUMBERS = 'Int8 Uint8 Uint8Clamped Int16 Uint16 Int32 Uint32 Float16 Float32 Float64 BigInt64 BigUint64'.split(
  ' ',
);
const VIEWS = new Map<string, ViewClass | undefined>(
  ['DataView', ...NUMBERS.map((name) => `${name}Array`)].map((name) => [name, Reflect.get(globalThis, name)]),
);

/** Estimated heap bytes for a node's object, for each of its entries, and for each character that V8 must parse. */
const NODE_BYTES = 256;
const ENTRY_BYTES = 80;
const PARSED_CHARACTER_BYTES = 32;
const LARGER_NODES: Record<number, number> = {
  [Tag.Error]: 1024,
  [Tag.Aborted]: 2048,
  [Tag.Url]: 512,
  [Tag.Date]: 112,
};

/** Reads the fields of a node in order, from a tree or a tape. */
export interface NodeFields extends Values {
  more(): boolean;
  /** The next field as bytes, which last only until the next read; or `null` for a blob. */
  inlineBytes(): Buffer | null;
}

/** What ties the objects of a sync call's arguments to those of its reply. */
export interface Identities {
  /** At the callee: the decoder fills this with the copies, indexed by object number. */
  received?: unknown[];
  /** At the caller: the objects in the arguments, indexed by object number. */
  originals?: readonly object[] | undefined;
}

/** Decodes every kind of node except arrays and plain objects, from a tree or a tape. */
export class Decoder {
  #nextBlob = 0;

  constructor(
    private readonly fields: NodeFields,
    private readonly links: readonly unknown[],
    private readonly blobs: readonly Buffer[],
    private readonly budget: Budget | undefined,
    /** The sender is this process's own parent or child. */
    private readonly isFamily: boolean,
    private readonly identities: Identities | undefined,
  ) {}

  node(tag: unknown): unknown {
    if (this.budget && typeof tag === 'number') this.budget.spend(LARGER_NODES[tag] ?? NODE_BYTES);
    switch (tag) {
      case Tag.Link: {
        const link = pick(this.links, this.fields.next());
        if (DecodeFailure.is(link)) throw link;
        return this.#remember(link);
      }
      case Tag.SharedView:
        return this.#later(() => this.#sharedView());
      case Tag.Original:
        if (!this.identities) throw protocolError('an unknown kind of value');
        return this.#remember((this.identities.originals ?? NONE)[number(this.fields.next())]);
      case Tag.MinusZero:
        return -0;
      case Tag.BigInt:
        return (this.fields.next() ? -1n : 1n) * BigInt(`0x${string(this.fields.next())}`);
      case Tag.Utf8:
      case Tag.Utf16: {
        const bytes = this.fields.inlineBytes() ?? this.#blob();
        this.budget?.spend(2 * bytes.length);
        return bytes.toString(tag === Tag.Utf8 ? 'utf8' : 'utf16le');
      }
      case Tag.Entries:
        return this.#entries({});
      case Tag.Sparse:
        return this.#entries(sparseArray(number(this.fields.next())));
      case Tag.Instance: {
        const registered = classNamed(this.fields.next(), false);
        return restoreClassField(this.#entries(Object.create(registered.prototype)), registered);
      }
      case Tag.Map: {
        const map = this.#remember(new Map());
        while (this.#moreEntries()) map.set(this.fields.next(), this.fields.next());
        return map;
      }
      case Tag.Set: {
        const set = this.#remember(new Set());
        while (this.#moreEntries()) set.add(this.fields.next());
        return set;
      }
      case Tag.Error:
        return this.#error();
      case Tag.Custom:
        return this.#later(() => decodeCustom(this.fields.next(), this.fields.next(), this.fields.next()));
      case Tag.Aborted:
        return this.#later(() => AbortSignal.abort(this.fields.next()));
      default:
        return this.#remember(this.#leaf(tag));
    }
  }

  #leaf(tag: unknown): object {
    switch (tag) {
      case Tag.Date:
        return new Date(number(this.fields.next()));
      case Tag.RegExp:
        return new RegExp(this.#textToParse(), string(this.fields.next()));
      case Tag.Url:
        return new URL(string(this.fields.next()));
      case Tag.Boxed:
        return Object(this.fields.next());
      case Tag.ArrayBuffer: {
        const buffer = this.#ownBuffer();
        const maxByteLength = this.fields.next();
        if (maxByteLength === null) return buffer;
        this.budget?.reserve(number(maxByteLength));
        const resizable = new ArrayBuffer(buffer.byteLength, { maxByteLength: number(maxByteLength) });
        new Uint8Array(resizable).set(new Uint8Array(buffer));
        return resizable;
      }
      case Tag.View: {
        const name = this.fields.next();
        if (name === 'Buffer') {
          const bytes = this.fields.inlineBytes();
          return bytes ? Buffer.from(bytes) : this.#blob();
        }
        return new (viewClassNamed(name))(this.#ownBuffer());
      }
      default:
        throw protocolError('an unknown kind of value');
    }
  }

  #sharedView(): object {
    const [name, buffer] = [this.fields.next(), this.fields.next() as ArrayBuffer];
    const [byteOffset, byteLength] = [number(this.fields.next()), number(this.fields.next())];
    if (!sharing.buffers?.idOf(buffer)) throw protocolError('a view of no shared buffer');
    if (name === 'Buffer') return Buffer.from(buffer, byteOffset, byteLength);
    const View = viewClassNamed(name);
    return new View(buffer, byteOffset, byteLength / (View.BYTES_PER_ELEMENT ?? 1));
  }

  #entries(object: object): object {
    this.#remember(object);
    while (this.#moreEntries()) defineField(object, string(this.fields.next()), this.fields.next());
    return object;
  }

  #error(): Error {
    let inherited: Record<string, unknown> = {};
    const error = this.#later(() => {
      const [baseClass, className] = [string(this.fields.next()), this.fields.next()];
      inherited = { name: this.fields.next(), message: this.fields.next(), code: this.fields.next() };
      const blank = blankError(baseClass, inherited.name, inherited.message);
      // An error whose class this side lacks still arrives, as its built-in class.
      const registered = typeof className === 'string' ? registry.classByName.get(className) : undefined;
      const isLabel = this.isFamily && typeof className === 'string' && className.startsWith('[');
      const prototype = registered?.prototype ?? (isLabel ? familyClasses.prototypeOf?.(className) : undefined);
      return prototype ? (Object.setPrototypeOf(blank, prototype) as Error) : blank;
    });
    while (this.#moreEntries())
      defineField(error, string(this.fields.next()), this.fields.next(), this.fields.next() === true);
    for (const [key, field] of Object.entries(inherited)) {
      if (field !== undefined && Reflect.get(error, key) !== field) defineField(error, key, field, false);
    }
    return error;
  }

  /** Reserves the object's number in `seen` first, because the sender numbered the object before its fields. */
  #later<T>(make: () => T): T {
    const { seen } = this.fields;
    const slot = (seen?.push(undefined) ?? 0) - 1;
    const value = make();
    if (seen) seen[slot] = value;
    return value;
  }

  #remember<T>(value: T): T {
    this.fields.seen?.push(value);
    return value;
  }

  #moreEntries(): boolean {
    this.budget?.spend(ENTRY_BYTES);
    return this.fields.more();
  }

  #textToParse(): string {
    const text = string(this.fields.next());
    this.budget?.spend(PARSED_CHARACTER_BYTES * text.length);
    return text;
  }

  /** The decoded value may keep a blob's memory without copying it. */
  #blob(): Buffer {
    return pick(this.blobs, this.#nextBlob++);
  }

  #ownBuffer(): ArrayBuffer {
    const bytes = this.fields.inlineBytes();
    return (bytes ? new Uint8Array(bytes).buffer : this.#blob().buffer) as ArrayBuffer;
  }
}

function viewClassNamed(name: unknown): ViewClass {
  const View = VIEWS.get(name === undefined ? 'DataView' : string(name));
  if (!View) throw protocolError('an unknown kind of typed array');
  return View;
}

function classNamed(name: unknown, decodes: boolean): RegisteredClass {
  const registered = registry.classByName.get(string(name));
  if (registered && decodes === (registered.decode !== undefined)) return registered;
  const message = `Cannot receive an instance of ${name}. Make the same registerClass() call for it in both processes.`;
  throw new DecodeFailure(new ForklineError('ERR_UNSENDABLE', message));
}

function decodeCustom(data: unknown, name: unknown, stack: unknown): unknown {
  const { decode } =
    (!registry.classByName.has(string(name)) && builtInCodecNamed(string(name))) || classNamed(name, true);
  try {
    const instance = decode?.(data);
    if (instance instanceof Error && stack !== undefined) defineField(instance, 'stack', stack, false);
    return instance;
  } catch (thrown) {
    throw new DecodeFailure(thrown);
  }
}

/** The huge length puts the array in dictionary mode, so that setting the real length allocates nothing. */
function sparseArray(length: number): unknown[] {
  const array: unknown[] = [];
  array.length = 2 ** 32 - 1;
  array.length = length;
  return array;
}

export function pick<T>(list: readonly T[], index: unknown): T {
  if (typeof index !== 'number' || !(index in list)) throw protocolError('a pointer to nothing');
  return list[index] as T;
}

export function string(value: unknown): string {
  if (typeof value !== 'string') throw protocolError('something else where a string belongs');
  return value;
}

function number(value: unknown): number {
  if (typeof value !== 'number') throw protocolError('something else where a number belongs');
  return value;
}
