import { baseClassOf } from './error-classes.js';
import { builtInKind, classNameOf, hasOwnMethod, type Kind, kindOf } from './kinds.js';
import { lowerLeaf } from './leaves.js';
import { BLOB_BYTES, isScalar, MAX_DEPTH, type Node, survivesUtf8, Tag } from './nodes.js';
import { Refusal } from './refusal.js';
import { type RegisteredClass, registry } from './registry.js';

/**
 * Where a value stands, which decides what becomes of an object with methods.
 * - `argument`: a plain one is copied with its functions linked, and an instance is refused.
 * - `result`: it is linked.
 * - `copy`: nothing is linked, and an instance is reduced to its data.
 */
export type Mode = 'argument' | 'result' | 'copy';

type Fields = Record<string, unknown>;
type Shape = { keys: string[]; tag: number };

// Called in this form inside `for...in`, V8 compiles it away.
// biome-ignore lint/suspicious/noShadowRestrictedNames: it is that function
const { hasOwnProperty } = Object.prototype;

/** Turns the values of one message into nodes. It reads every field once, so the tree is a snapshot. */
export class Lowering {
  /** What travels by reference: functions, objects, streams and signals. */
  readonly links: object[] = [];
  readonly blobs: Uint8Array[] = [];
  readonly #seen = new Map<object, number>();
  readonly #shapes = new Map<string, Shape>();
  readonly #recentShapes: (Shape | undefined)[] = [];
  #shapeCount = 0;
  /** Instances inside their own `encode`, which `decode` cannot refer to yet. */
  #encoding: Set<object> | undefined;
  /** Inside an error, a value that cannot be sent leaves a note, so that the error itself always arrives. */
  #inError = false;

  constructor(
    private mode: Mode,
    /** An object that is copied as data although it has methods. */
    private readonly dumped?: unknown,
  ) {}

  value(value: unknown, depth: number): unknown {
    if (isScalar(value)) return value;
    switch (typeof value) {
      case 'object':
      case 'function':
        return this.#object(value as object, depth);
      case 'string':
        return survivesUtf8(value)
          ? [Tag.Utf8, this.bytes(Buffer.from(value))]
          : [Tag.Utf16, this.bytes(Buffer.from(value, 'utf16le'))];
      case 'number':
        return [Tag.MinusZero];
      case 'bigint':
        return [Tag.BigInt, value < 0n, (value < 0n ? -value : value).toString(16)];
      default:
        return this.#refuse(new Refusal('a symbol', 'Send a string in its place'));
    }
  }

  #object(value: object, depth: number): unknown {
    const seen = this.#seen.get(value);
    if (seen !== undefined) {
      if (!this.#encoding?.has(value)) return [Tag.Seen, seen];
      throw new Refusal('an instance that its own encode() refers to', 'Break the cycle in encode()');
    }
    if (depth >= MAX_DEPTH) {
      return this.#refuse(new Refusal(`nested more than ${MAX_DEPTH} levels deep`, 'Flatten it', 'ERR_LIMIT'));
    }
    if (value === this.dumped && typeof value === 'object') return this.#dump(value, depth + 1);
    if (registry.marked?.has(value)) return this.#link(value, 'a reference');

    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#plain(value as Fields, false, depth + 1);
    if (prototype === Array.prototype && Array.isArray(value)) return this.#array(value, depth + 1);
    if (registry.proxies.has(value)) return this.#link(value, 'a reference');
    if (typeof value === 'function') return this.#link(value, 'a function');

    const registered = registry.classByPrototype.get(prototype);
    if (registered?.encode) return this.#custom(value, registered, depth + 1);
    const kind = kindOf(value);
    if (kind === 'error') return this.#error(value as Error, registered, depth + 1);
    if (registered) return this.#entries([Tag.Instance, registered.name], value, Object.keys(value), depth + 1);
    return this.#ofKind(kind, value, depth + 1);
  }

  #ofKind(kind: Kind, value: object, depth: number): unknown {
    switch (kind) {
      case 'plain':
        return this.#plain(value as Fields, Object.getPrototypeOf(value) === null, depth);
      case 'array':
        return this.#array(value as unknown[], depth);
      case 'map':
      case 'set':
        return this.#collection(kind, value as Map<unknown, unknown>, depth);
      case 'stream':
        return this.#link(value, 'a stream');
      case 'signal':
        if (!(value as AbortSignal).aborted) return this.#link(value, 'an AbortSignal');
        return this.#wrapper(Tag.Aborted, value, () => this.value((value as AbortSignal).reason, depth));
      case 'data':
        return hasOwnMethod(value) ? this.#instance(value, depth) : this.#record(value as Fields, false, depth);
      case 'behaviour':
        return this.#instance(value, depth);
      case 'imitation':
        return this.#refuse(new Refusal(`a Proxy or an imitation of a ${classNameOf(value)}`, 'Send the real one'));
      case 'unsendable': {
        const advice = value instanceof Promise ? 'Await it first' : 'Send its contents, or wrap it in ref()';
        return this.#refuse(new Refusal(`a ${classNameOf(value)}`, advice));
      }
      default: {
        const node = lowerLeaf(kind, value, this);
        this.#remember(value);
        return node;
      }
    }
  }

  #plain(value: Fields, bare: boolean, depth: number): unknown {
    if ((value as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator]) return this.#link(value, 'a stream');
    return this.#record(value, bare, depth);
  }

  /** Objects with the same keys share a shape, so that a list of records spells its keys once. */
  #record(value: Fields, bare: boolean, depth: number): unknown {
    const linksMethods = this.mode === 'result' && !this.#inError;
    let shape = bare ? undefined : this.#recentShapes[depth];
    // The keys are listed only from the first that differs from those of the last object at this depth.
    let keys = shape?.keys ?? [];
    const node: Node = new Array(keys.length + 1);
    let count = 0;
    let nested = false;
    try {
      for (const key in value) {
        if (!hasOwnProperty.call(value, key)) continue;
        if (shape && keys[count] !== key) [shape, keys] = [undefined, keys.slice(0, count)];
        if (!shape) keys.push(key);
        const field = this.#inError ? this.#read(value, key) : value[key];
        if (typeof field === 'function' && linksMethods && !isObjectProxy(field)) return this.#link(value, 'an object');
        nested ||= !isScalar(field);
        node[++count] = field;
      }
    } catch (thrown) {
      if (linksMethods && hasOwnMethod(value)) return this.#link(value, 'an object');
      throw Refusal.from(thrown).at(keys[count] ?? '');
    }
    if (shape && count < keys.length) [shape, keys] = [undefined, keys.slice(0, count)];
    if (node.length > count + 1) node.length = count + 1;

    this.#remember(value);
    shape ??= bare ? undefined : this.#knownShape(keys, depth);
    const head = shape ? undefined : this.#newShape(keys, bare, depth);
    node[0] = shape?.tag;
    if (nested) this.#fields(node, keys, depth);
    return head ? head.concat(node.slice(1)) : node;
  }

  #fields(node: Node, keys: string[], depth: number): void {
    let index = 0;
    try {
      for (; index < keys.length; index++) node[index + 1] = this.value(node[index + 1], depth);
    } catch (thrown) {
      throw Refusal.from(thrown).at(keys[index] as string);
    }
  }

  #knownShape(keys: string[], depth: number): Shape | undefined {
    const known = this.#shapes.get(keys[0] ?? '');
    if (known?.keys.length !== keys.length || known.keys.some((key, index) => key !== keys[index])) return undefined;
    this.#recentShapes[depth] = known;
    return known;
  }

  #newShape(keys: string[], bare: boolean, depth: number): Node {
    const shape = { keys, tag: Tag.FirstShape + this.#shapeCount++ };
    if (!bare) {
      this.#shapes.set(keys[0] ?? '', shape);
      this.#recentShapes[depth] = shape;
    }
    return [Tag.Shape, bare, keys.map((key) => this.value(key, 0))];
  }

  #array(value: unknown[], depth: number): Node {
    const { length } = value;
    // Counting the values finds holes and extra fields without making a string of every index.
    if (this.#inError || Object.values(value).length !== length || hasHole(value)) {
      return this.#entries([Tag.Sparse, length], value, Object.keys(value), depth);
    }
    this.#remember(value);
    const node: Node = [Tag.Array];
    try {
      for (let index = 0; index < length; index++) node.push(this.value(value[index], depth));
    } catch (thrown) {
      throw Refusal.from(thrown).at(node.length - 1);
    }
    return node;
  }

  #collection(kind: 'map' | 'set', value: Map<unknown, unknown>, depth: number): Node {
    const isMap = kind === 'map';
    const items: unknown[] = [];
    if (isMap) Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
    else Set.prototype.forEach.call(value, (item) => items.push(item));
    this.#remember(value);
    const node: Node = [isMap ? Tag.Map : Tag.Set];
    try {
      for (const item of items) node.push(this.value(item, depth));
    } catch (thrown) {
      const index = node.length - 1;
      const step = isMap ? `.${index % 2 ? 'values' : 'keys'}()[${index >> 1}]` : `.values()[${index}]`;
      throw Refusal.from(thrown).within(step);
    }
    return node;
  }

  #entries(node: Node, value: object, keys: string[], depth: number): Node {
    this.#remember(value);
    for (const key of keys) {
      try {
        node.push(this.value(key, depth), this.value(this.#read(value, key), depth));
      } catch (thrown) {
        throw Refusal.from(thrown).at(Array.isArray(value) && /^\d+$/.test(key) ? Number(key) : key);
      }
    }
    return node;
  }

  #instance(value: object, depth: number): unknown {
    if (this.mode === 'copy' || this.#inError) return this.#data(value, depth);
    if (this.mode === 'result') return this.#link(value, 'an object');
    const name = classNameOf(value);
    const advice = `Wrap it in ref() to pass it by reference, or call registerClass(${name}) on both sides to copy it`;
    throw new Refusal(`an instance of ${name}, which has methods`, advice);
  }

  #dump(value: object, depth: number): unknown {
    const { mode } = this;
    this.mode = 'copy';
    const node = this.#data(value, depth);
    this.mode = mode;
    return node;
  }

  #data(value: object, depth: number): unknown {
    const builtIn = builtInKind(value);
    if (builtIn) return this.#ofKind(builtIn, value, depth);
    const isData = (key: string) => typeof Object.getOwnPropertyDescriptor(value, key)?.value !== 'function';
    return this.#entries([Tag.Entries], value, Object.keys(value).filter(isData), depth);
  }

  #custom(value: object, { name, encode }: RegisteredClass, depth: number): Node {
    const node = this.#wrapper(Tag.Custom, value, () => this.value(encode?.(value), depth));
    // Blobs are taken in the order of the tree, so the stack is lowered last.
    return [...node, name, value instanceof Error ? this.value(String(value.stack), depth) : undefined];
  }

  /** A node whose object can be made only after its content. */
  #wrapper(tag: number, value: object, content: () => unknown): Node {
    this.#remember(value);
    this.#encoding ??= new Set();
    this.#encoding.add(value);
    const node = [tag, content()];
    this.#encoding.delete(value);
    return node;
  }

  #error(error: Error, registered: RegisteredClass | undefined, depth: number): Node {
    const outer = this.#inError;
    this.#inError = true;
    this.#remember(error);
    const node: Node = [Tag.Error, baseClassOf(error), registered?.name];
    // A class may supply these three from its prototype, which does not travel.
    for (const key of ['name', 'message', 'code']) {
      node.push(Object.hasOwn(error, key) ? undefined : this.value(this.#read(error, key), depth));
    }
    for (const key of Object.getOwnPropertyNames(error)) {
      const field = this.#read(error, key);
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      if (enumerable || typeof field !== 'function')
        node.push(this.value(key, depth), this.value(field, depth), enumerable);
    }
    this.#inError = outer;
    return node;
  }

  #read(object: object, key: string): unknown {
    try {
      return (object as Fields)[key];
    } catch (thrown) {
      return this.#refuse(Refusal.from(thrown));
    }
  }

  #link(value: object, what: string): unknown {
    if (this.mode === 'copy' || (this.#inError && what !== 'a reference')) {
      return this.#refuse(new Refusal(what, 'Only data can be copied here'));
    }
    this.#remember(value);
    return [Tag.Link, this.links.push(value) - 1];
  }

  #refuse(refusal: Refusal): unknown {
    if (this.#inError) return this.value(`[not sent: ${refusal.what}]`, 0);
    throw refusal;
  }

  #remember(value: object): void {
    this.#seen.set(value, this.#seen.size);
  }

  /** Small runs of bytes stand in the tree; `null` stands for the next blob. */
  bytes(bytes: Uint8Array): Uint8Array | null {
    if (bytes.length < BLOB_BYTES) return bytes;
    this.blobs.push(bytes);
    return null;
  }
}

/** A worker's `object` can be called, so it is a function; but a result that holds one has no method for that. */
function isObjectProxy(value: object): boolean {
  return registry.proxies.has(value) && Object.getPrototypeOf(value) !== Function.prototype;
}

function hasHole(array: unknown[]): boolean {
  for (let index = 0; index < array.length; index++) if (array[index] === undefined && !(index in array)) return true;
  return false;
}
