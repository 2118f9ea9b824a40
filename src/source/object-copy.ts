import { EventEmitter } from 'node:events';
import { hasPrivateState, isEmitterHint } from '../wire/hidden-state.js';
import { builtInKind, classNameOf, isBuiltInPrototype, kindOf } from '../wire/kinds.js';
import { defineField, MAX_DEPTH } from '../wire/nodes.js';
import { registry } from '../wire/registry.js';
import type { ObjectCopy } from './types.js';
import { builtInExpression, capturesThis, type SourceWriter, unsendable } from './writer.js';

const COLLECTIONS = new Set(['array', 'map', 'set']);
const OPENED = new Set([...COLLECTIONS, 'plain', 'data', 'behaviour', 'stream']);

/** Takes an object apart for the object form: its data into a plain copy, its classes and methods into the writer. */
export function copyOf(source: object, writer: SourceWriter): ObjectCopy {
  const objectCopy: ObjectCopy = { value: source, classes: [], methods: [] };
  const copies = new Map<object, object>();

  const copy = (value: unknown, path: string, depth: number): unknown => {
    if (isSourceFunction(value)) {
      throw unsendable(`${path} is a function in a Map or a Set, which cannot be copied. ref() would keep it here.`);
    }
    // What is left as it is travels by the usual rules, or is refused by them.
    if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return value;
    if (copies.has(value)) return copies.get(value);
    const prototype: object | null = Object.getPrototypeOf(value);
    const travelsAlone = registry.proxies.has(value) || registry.classByPrototype.has(prototype as object);
    if (travelsAlone || (depth > 0 && registry.marked?.has(value)) || !OPENED.has(kindOf(value))) return value;

    const holder = emptyLike(value, path);
    copies.set(value, holder);
    if (prototype && !isBuiltInPrototype(prototype))
      objectCopy.classes.push([holder, classOf(prototype, path, writer)]);
    const inner = (item: unknown, step: string) => copy(item, path + step, depth + 1);
    if (holder instanceof Map)
      for (const [key, item] of Map.prototype.entries.call(value))
        holder.set(inner(key, '.keys()'), inner(item, '.values()'));
    if (holder instanceof Set)
      for (const item of Set.prototype.values.call(value)) holder.add(inner(item, '.values()'));

    for (const key of Reflect.ownKeys(value)) {
      if (key === 'length' && Array.isArray(value)) continue;
      const name = typeof key === 'string' ? key : wellKnown(key);
      if (name === undefined) {
        if (isEmitterHint(key)) continue;
        throw unsendable(`${path} keeps state under ${String(key)}, and symbols cannot be copied.`);
      }
      const descriptor = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
      const parts = (['value', 'get', 'set'] as const).filter((kind) => isSourceFunction(descriptor[kind]));
      for (const kind of parts) {
        const what = `${path}.${String(key)}`;
        const index = writer.addMethod(descriptor[kind], what);
        requireOwnThis(descriptor[kind], prototype, what);
        objectCopy.methods.push([holder, name, kind, index]);
      }
      if (parts.length === 0) defineField(holder, key, inner(descriptor.value, `.${String(key)}`));
    }
    return holder;
  };

  objectCopy.value = copy(source, 'source', 0) as object;
  return objectCopy;
}

function emptyLike(value: object, path: string): object {
  const kind = builtInKind(value);
  if (kind === undefined) return Object.getPrototypeOf(value) === null ? Object.create(null) : {};
  if (!COLLECTIONS.has(kind)) throw unsendable(`${path} extends a built-in type whose subclasses cannot be copied.`);
  return kind === 'map' ? new Map() : kind === 'set' ? new Set() : new Array((value as unknown[]).length);
}

function classOf(prototype: object, path: string, writer: SourceWriter): number {
  const Class: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor;
  if (typeof Class !== 'function') throw unsendable(`${path} has a prototype that belongs to no class.`);
  const name = classNameOf(Object.create(prototype));
  if (hasPrivateState(prototype)) throw unsendable(`${path} is a ${name} with #private state, which cannot be copied.`);
  let Base: object = Class;
  while (Base !== Function.prototype && !builtInExpression(Base)) Base = Object.getPrototypeOf(Base);
  if (![Function.prototype, Object, Array, Map, Set, EventEmitter].includes(Base as never)) {
    throw unsendable(`${path} is a ${name}, whose state is inside Node and cannot be copied.`);
  }
  return writer.addClass(Class);
}

/** In the child an arrow function's `this` is its holder, which is right only if the holder's class made it. */
function requireOwnThis(method: object, prototype: object | null, what: string): void {
  const text = Function.prototype.toString.call(method);
  if (!capturesThis(text)) return;
  for (let link = prototype; link; link = Object.getPrototypeOf(link)) {
    if (Function.prototype.toString.call(link.constructor).includes(text)) return;
  }
  throw unsendable(`${what} is an arrow function whose "this" is not the object that holds it, and cannot travel.`);
}

function isSourceFunction(value: unknown): boolean {
  return typeof value === 'function' && !registry.proxies.has(value) && !registry.marked?.has(value);
}

function wellKnown(key: symbol): [string] | undefined {
  const name = Object.getOwnPropertyNames(Symbol).find((candidate) => Reflect.get(Symbol, candidate) === key);
  return name === undefined ? undefined : [name];
}
