import { types } from 'node:util';
import type { RegisteredClass } from '../../base/shared-state.js';
import { isDense } from './arrays.js';
import { builtInCodecOf, type Codec } from './built-in-classes.js';
import { usesThis } from './code-text.js';
import { baseClassOf, familyClasses, noteSentError, withoutOwnFrames } from './error-classes.js';
import { hasGetters, hidesState } from './hidden-state.js';
import {
  ByReference,
  dataKeysOf,
  hiddenStateRefusal,
  methodsRefusal,
  registeredFieldsOf,
  unsendableRefusal,
} from './instances.js';
import { builtInKind, classNameOf, hasOwnMethod, type Kind, kindOf } from './kinds.js';
import { viewNameOf, writeBigInt, writeLeaf } from './leaves.js';
import { MAX_DEPTH, Tag } from './nodes.js';
import { Refusal } from './refusal.js';
import { registry } from './registry.js';
import { Seen } from './seen.js';
import { type FieldStack, shapeOf } from './shapes.js';
import { sharedIdOf, sharing } from './sharing.js';
import type { Mode, Terms } from './terms.js';
import { handleRefusal, sharedBufferRefusal } from './unshared.js';
import type { Writer } from './writer.js';

type Fields = Record<string, unknown>;
type Linked = 'a stream' | 'an object';

/** Walks the values of one message, and decides for each part whether it is a copy, a reference or a refusal. */
export class Encoder {
  /** What travels by reference: functions, objects, streams and signals. */
  links: object[] | undefined;
  readonly seen: Seen = new Seen();
  /** Holds the field values of plain objects. Each field is read once, before any of the object is written. */
  readonly #stack: FieldStack = { values: new Array(16), top: 0 };
  /** Instances whose `encode` result is being written. It cannot refer to them, since `decode` makes them later. */
  #encoding: Set<object> | undefined;
  /** Inside an error, an unsendable value becomes a "[not sent]" note, so that the error itself always arrives. */
  #inError = false;

  constructor(
    private readonly writer: Writer,
    private mode: Mode,
    /** An object that is copied as data although it has methods. */
    private readonly dumped?: unknown,
    private readonly terms: Terms = {},
  ) {}

  value(value: unknown, depth: number): void {
    if (typeof value === 'string') this.writer.string(value);
    else if (typeof value === 'number') this.writer.number(value);
    else if (value === null || value === undefined || typeof value === 'boolean') this.writer.constant(value);
    else if (typeof value === 'object' || typeof value === 'function') this.#object(value, depth);
    else if (typeof value === 'bigint') writeBigInt(value, this.writer);
    else this.#refuse(new Refusal('a symbol', 'Send a string in its place, or use it inside evaluate()'));
  }

  /** Encodes one item of a batch, which shares no object with earlier items. */
  item(value: unknown): void {
    this.seen.clear();
    this.value(value, 0);
  }

  #object(value: object, depth: number): void {
    const seen = this.seen.visit(value);
    if (seen >= 0) {
      if (!this.#encoding?.has(value)) return this.writer.seen(seen);
      throw new Refusal('an instance that its own encode() refers to', 'Break the cycle in encode()');
    }
    if (depth >= MAX_DEPTH) {
      return this.#refuse(new Refusal(`nested more than ${MAX_DEPTH} levels deep`, 'Flatten it', 'ERR_LIMIT'), value);
    }
    if (value === this.dumped && typeof value === 'object') return this.#dump(value, depth + 1);
    if (registry.marked?.has(value)) return this.#link(value, 'a reference');
    if (this.terms.originals?.has(value)) {
      this.writer.open(Tag.Original);
      this.writer.number(this.terms.originals.get(value) as number);
      return this.writer.close();
    }

    // Reading `length` first lets V8 find the array's prototype without a runtime call.
    if (Array.isArray(value) && value.length >= 0 && Object.getPrototypeOf(value) === Array.prototype) {
      return this.#array(value, depth + 1);
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#record(value as Fields, false, depth + 1);
    this.#other(value, prototype, depth + 1);
  }

  #other(value: object, prototype: object, depth: number): void {
    if (registry.proxies.has(value)) {
      const address = this.mode === 'copy' && this.terms.addressOf?.(value);
      return address ? this.#ofKind('url', address, depth) : this.#link(value, 'a reference');
    }
    if (typeof value === 'function') return this.#link(value, 'a function');
    if (sharing.handles?.has(value))
      return this.terms.handles && !this.#inError
        ? this.#writeLink(value)
        : this.#refuse(handleRefusal(this.terms), value);
    if (this.terms.syncLinks && types.isProxy(value)) return this.#link(value, 'an object');
    if (prototype === ByReference.prototype) return this.#link((value as ByReference).value, 'a reference');
    const registered = registry.classByPrototype.get(prototype);
    if (registered?.encode) return this.#custom(value, registered, depth);
    const kind = kindOf(value);
    if (kind === 'error') return this.#error(value as Error, registered, depth);
    if (!registered) return this.#ofKind(kind, value, depth);
    const fields = this.#inError ? value : registeredFieldsOf(value, registered);
    this.writer.open(Tag.Instance);
    this.writer.label(registered.name);
    this.#entries(fields, Object.keys(fields), depth);
  }

  #ofKind(kind: Kind, value: object, depth: number): void {
    switch (kind) {
      case 'plain':
        return this.#record(value as Fields, Object.getPrototypeOf(value) === null, depth);
      case 'array':
        return this.#array(value as unknown[], depth);
      case 'map':
      case 'set':
        return this.#collection(kind, value as Map<unknown, unknown>, depth);
      case 'stream':
        return this.#link(value, 'a stream');
      case 'signal':
        if (!(value as AbortSignal).aborted) return this.#link(value, 'an AbortSignal');
        this.#wrapper(Tag.Aborted, value, () => (value as AbortSignal).reason, depth);
        return this.writer.close();
      case 'data':
        if (this.terms.syncLinks && !this.terms.copies && hasGetters(value)) return this.#link(value, 'an object');
        if (hasOwnMethod(value) || hidesState(value, Object.keys(value))) return this.#instance(value, depth);
        return this.#record(value as Fields, false, depth);
      case 'behaviour':
        return this.#instance(value, depth);
      case 'imitation': {
        if (this.terms.syncLinks) return this.#link(value, 'an object');
        const what = `a Proxy or an imitation of a ${classNameOf(value)}`;
        return this.#refuse(
          new Refusal(what, `Send the real one${this.#takesReferences ? ', or wrap this in ref()' : ''}`),
          value,
        );
      }
      case 'unsendable': {
        if (this.terms.syncLinks) return this.#link(value, 'an object');
        return this.#refuse(unsendableRefusal(value, this.#takesReferences), value);
      }
      default:
        if (sharing.buffers && sharedIdOf(value)) return this.#shared(value, depth);
        writeLeaf(kind, value, this.writer, (primitive) => this.value(primitive, 0));
    }
  }

  /** A shared buffer is a link in every mode, and a view of it says which part it shows. */
  #shared(value: object, depth: number): void {
    if (!this.terms.isFamily) return this.#refuse(sharedBufferRefusal(value), value);
    if (!ArrayBuffer.isView(value)) return this.#writeLink(value);
    this.writer.open(Tag.SharedView);
    this.writer.label(viewNameOf(value));
    for (const field of [value.buffer, value.byteOffset, value.byteLength]) this.value(field, depth);
    this.writer.close();
  }

  /** Uses `Object.keys`: `for...in` is faster only until the process has sent its first dictionary-mode object. */
  #record(value: Fields, bare: boolean, depth: number): void {
    const stack = this.#stack;
    const first = stack.top;
    const allKeys = Object.keys(value);
    const shape = shapeOf(allKeys, bare);
    let keys: string[] | Linked = allKeys;
    try {
      const reader = this.#inError ? undefined : shape?.reader();
      if (reader === undefined || !reader(value, stack)) keys = this.#examine(value, allKeys, first);
    } catch (thrown) {
      if (!this.#linksMethods || !hasOwnMethod(value)) throw Refusal.at(thrown, allKeys[stack.top - first] ?? '');
      keys = 'an object';
    }
    if (typeof keys === 'string') {
      stack.top = first;
      return this.#link(value, keys);
    }

    this.writer.record(keys, keys === allKeys ? shape : undefined, bare, depth);
    const { values } = stack;
    let index = 0;
    try {
      for (; index < keys.length; index++) this.value(values[first + index], depth);
    } catch (thrown) {
      throw Refusal.at(thrown, keys[index] as string);
    }
    stack.top = first;
    this.writer.leave();
  }

  /** Reads the fields that are not on the stack yet. Returns the keys to copy, or a `Linked` to send a reference. */
  #examine(value: Fields, keys: string[], first: number): string[] | Linked {
    if ((value as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator]) return 'a stream';
    const stack = this.#stack;
    const { values } = stack;
    let deleted: Set<string> | undefined;
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string;
      if (first + index === stack.top) {
        values[first + index] = this.#inError ? this.#read(value, key) : value[key];
        stack.top++;
      }
      const field = values[first + index];
      if (typeof field === 'function' && !isObjectProxy(field)) {
        if (this.#linksMethods || (this.terms.syncLinks && !this.#inError && usesThis(field))) return 'an object';
      }
      // A getter may delete a later field.
      if (field === undefined && !Object.hasOwn(value, key)) deleted = (deleted ?? new Set()).add(key);
    }
    if (!deleted) return keys;
    let end = first;
    for (const [index, key] of keys.entries()) if (!deleted.has(key)) values[end++] = values[first + index];
    return keys.filter((key) => !deleted.has(key));
  }

  get #takesReferences(): boolean {
    return this.mode !== 'copy' && !this.terms.isStore;
  }

  get #linksMethods(): boolean {
    return this.mode === 'result' && !this.#inError;
  }

  #array(value: unknown[], depth: number): void {
    const { length } = value;
    if (this.#inError || !isDense(value, length)) {
      this.writer.open(Tag.Sparse);
      this.writer.number(length);
      return this.#entries(value, Object.keys(value), depth);
    }
    this.writer.array(length);
    let index = 0;
    try {
      for (; index < length; index++) {
        const item = value[index];
        if (typeof item === 'number') this.writer.number(item);
        else this.value(item, depth);
      }
    } catch (thrown) {
      throw Refusal.at(thrown, index);
    }
    this.writer.leave();
  }

  #collection(kind: 'map' | 'set', value: Map<unknown, unknown>, depth: number): void {
    const isMap = kind === 'map';
    const items: unknown[] = [];
    if (isMap) Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
    else Set.prototype.forEach.call(value, (item) => items.push(item));
    this.writer.open(isMap ? Tag.Map : Tag.Set);
    let index = 0;
    try {
      for (; index < items.length; index++) this.value(items[index], depth);
    } catch (thrown) {
      const step = isMap ? `.${index % 2 ? 'values' : 'keys'}()[${index >> 1}]` : `.values()[${index}]`;
      throw Refusal.within(thrown, step);
    }
    this.writer.close();
  }

  /** Writes the keys and values, and closes the open node. */
  #entries(value: object, keys: string[], depth: number): void {
    for (const key of keys) {
      try {
        this.writer.string(key);
        this.value(this.#read(value, key), depth);
      } catch (thrown) {
        throw Refusal.at(thrown, Array.isArray(value) && /^\d+$/.test(key) ? Number(key) : key);
      }
    }
    this.writer.close();
  }

  #instance(value: object, depth: number): void {
    const { mode } = this;
    const isCopied = mode === 'copy' || this.#inError || this.terms.copies;
    if (!isCopied && mode !== 'argument') return this.#link(value, 'an object');
    const codec = builtInCodecOf(Object.getPrototypeOf(value));
    if (codec && !this.#inError) return this.#custom(value, codec, depth);
    if (!isCopied) throw methodsRefusal(value, this.#takesReferences);
    this.#data(value, depth);
  }

  #dump(value: object, depth: number): void {
    const { mode } = this;
    this.mode = 'copy';
    if (builtInCodecOf(Object.getPrototypeOf(value))) this.#instance(value, depth);
    else this.#data(value, depth);
    this.mode = mode;
  }

  #data(value: object, depth: number): void {
    const builtIn = builtInKind(value);
    if (builtIn) return this.#ofKind(builtIn, value, depth);
    const keys = dataKeysOf(value, this.mode !== 'copy' && !this.#inError);
    // For an object inside an error, or for the `dumped` object, a partial copy is better than none.
    const isPartEnough = keys.length > 0 && (this.#inError || value === this.dumped);
    const refusal = isPartEnough ? undefined : hiddenStateRefusal(value, keys);
    if (refusal) return this.#refuse(refusal, value);
    this.writer.open(Tag.Entries);
    this.#entries(value, keys, depth);
  }

  #custom(value: object, { name, encode }: Codec, depth: number): void {
    this.#wrapper(Tag.Custom, value, () => encode?.(value), depth);
    this.writer.label(name);
    this.value(value instanceof Error ? String(this.#stackOf(value)) : undefined, depth);
    this.writer.close();
  }

  /** Opens a node whose object the receiver can create only after decoding its content. */
  #wrapper(tag: number, value: object, content: () => unknown, depth: number): void {
    this.writer.open(tag);
    this.#encoding ??= new Set();
    this.#encoding.add(value);
    this.value(content(), depth);
    this.#encoding.delete(value);
  }

  #error(error: Error, registered: RegisteredClass | undefined, depth: number): void {
    const { writer } = this;
    const outer = this.#inError;
    if (this.terms.syncLinks) noteSentError(error);
    this.#inError = true;
    writer.open(Tag.Error);
    writer.label(baseClassOf(error));
    const isFamily = this.terms.readsTape && !this.terms.isStranger;
    writer.label(registered?.name ?? (isFamily ? familyClasses.labelOf?.(Object.getPrototypeOf(error)) : undefined));
    // A class may supply these three from its prototype, which does not travel.
    for (const key of ['name', 'message', 'code']) {
      this.value(Object.hasOwn(error, key) ? undefined : this.#read(error, key), depth);
    }
    for (const key of Object.getOwnPropertyNames(error)) {
      const field = key === 'stack' ? this.#stackOf(error) : this.#read(error, key);
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      if (!enumerable && typeof field === 'function') continue;
      writer.string(key);
      this.value(field, depth);
      writer.constant(enumerable);
    }
    writer.close();
    this.#inError = outer;
  }

  /** With `stacks: false` the stack is rebuilt from the name and message, since it can start with a source line. */
  #stackOf(error: Error): unknown {
    if (this.terms.stacks !== false) return withoutOwnFrames(this.#read(error, 'stack'));
    const parts = ['name', 'message'].map((key) => this.#read(error, key));
    return parts.filter((part) => typeof part === 'string' && part !== '').join(': ');
  }

  #read(object: object, key: string): unknown {
    try {
      return (object as Fields)[key];
    } catch (thrown) {
      return this.#noteFor(Refusal.from(thrown));
    }
  }

  #link(value: object, what: string): void {
    if (this.mode === 'copy' || (this.#inError && what !== 'a reference')) {
      return this.#refuse(new Refusal(what, 'Only data can be copied here'), value);
    }
    this.#writeLink(value);
  }

  #writeLink(value: object): void {
    this.links ??= [];
    this.writer.open(Tag.Link);
    this.writer.number(this.links.push(value) - 1);
    this.writer.close();
  }

  /** The receiver gets a string in place of the object, so the object must give up its number in `seen`. */
  #refuse(refusal: Refusal, object?: object): void {
    this.writer.string(this.#noteFor(refusal));
    if (object) this.seen.forget(object);
  }

  #noteFor(refusal: Refusal): string {
    if (this.#inError) return `[not sent: ${refusal.what}]`;
    throw refusal;
  }
}

/** The proxy of a worker's `object` is callable, but does not count as a method of a result that holds it. */
function isObjectProxy(value: object): boolean {
  return registry.proxies.has(value) && Object.getPrototypeOf(value) !== Function.prototype;
}
