// The callee of a sync call works on copies. Both ends number the arguments' objects the same way, so the reply can
// name each by number. Changes to a copy are applied to its original, and a copy in the result becomes its original.
import { isDeepStrictEqual, types } from 'node:util';
import { warnOnce } from '../../base/warnings.js';
import { isDense } from '../../wire/values/arrays.js';
import { builtInCodecOf } from '../../wire/values/built-in-classes.js';
import { classNameOf, kindOf } from '../../wire/values/kinds.js';
import { registry } from '../../wire/values/registry.js';
import { bytesOf } from './changes.js';

type Fields = Record<string, unknown>;
/** `Headers`, `URLSearchParams` and `FormData`. */
type Multimap = Iterable<[string, unknown]> & { append(key: string, value: unknown): void; delete(key: string): void };

/** `entries` are keys and values, alternating. */
type Edit =
  | [verb: 'fields' | 'map' | 'set', object: object, gone: unknown[], entries: unknown[]]
  | [verb: 'time' | 'href' | 'multimap' | 'size', object: object, content: unknown]
  | [verb: 'bytes', object: object, offset: number, bytes: Uint8Array]
  | [verb: 'freeze' | 'seal' | 'preventExtensions', object: object];

/** What a call gave or threw, and what it did to its arguments. */
export type Outcome = [value: unknown, edits?: Edit[], hasThrown?: boolean];

/** An outcome, and the numbers of the argument copies that the caller will replace with their originals. */
export class Answer {
  constructor(
    readonly outcome: Outcome,
    readonly originals: Map<object, number> | undefined,
  ) {}
}

interface Before {
  copy: object;
  number: number;
  /** The items of a dense array. Any other object has its keys and values here. */
  items: unknown[] | undefined;
  fields: unknown[] | undefined;
  content: unknown;
}

const INDEX = /^(0|[1-9]\d{0,9})$/;

/** The objects of a call's arguments, as they were before it. */
export class Copies {
  readonly #all: Before[] = [];

  /** `received` holds the copies by number, with `undefined` in place of each reference. */
  constructor(received: readonly unknown[]) {
    for (let number = 0; number < received.length; number++) {
      const copy = received[number];
      if (typeof copy !== 'object' || copy === null) continue;
      const items = Array.isArray(copy) && isDense(copy, copy.length) ? copy.slice() : undefined;
      this.#all.push({ copy, number, items, fields: items ? undefined : fieldsOf(copy), content: contentOf(copy) });
    }
  }

  answer(value: unknown, hasThrown: boolean): Answer {
    const edits: Edit[] = [];
    const faithful = this.#all.filter((before) => addEdits(before, edits));
    const isPlain = edits.length === 0 && Object(value) !== value;
    const originals = isPlain ? undefined : new Map(faithful.map(({ copy, number }) => [copy, number]));
    return new Answer(edits.length > 0 || hasThrown ? [value, edits, hasThrown] : [value], originals);
  }
}

/** Applies the edits to the caller's original arguments, then returns the result or throws. */
export function writeBack([value, edits = [], hasThrown]: Outcome): unknown {
  for (const edit of edits) apply(edit);
  if (hasThrown) throw value;
  return value;
}

function fieldsOf(object: object): unknown[] {
  const fields: unknown[] = [];
  if (ArrayBuffer.isView(object)) return fields;
  const keys = types.isNativeError(object) ? Object.getOwnPropertyNames(object) : Object.keys(object);
  for (const key of keys) fields.push(key, (object as Fields)[key]);
  if (Array.isArray(object)) fields.push('length', object.length);
  else if (object instanceof RegExp) fields.push('lastIndex', object.lastIndex);
  return fields;
}

/** What an object holds beside its fields. */
function contentOf(object: object): unknown {
  const prototype: object | null = Object.getPrototypeOf(object);
  if (prototype === Object.prototype || Array.isArray(object)) return undefined;
  const codec = registry.classByPrototype.get(prototype as object);
  if (codec) return codec.encode?.(object);
  if (types.isMap(object) || types.isSet(object)) {
    const entries: unknown[] = [];
    object.forEach((value, key) => void entries.push(key, value));
    return entries;
  }
  if (types.isDate(object)) return object.getTime();
  if (kindOf(object) === 'url') return (object as URL).href;
  const bytes = bytesOf(object);
  if (bytes) return Buffer.from(bytes);
  const platform = builtInCodecOf(prototype);
  return platform && 'append' in object ? [...(object as Multimap)] : undefined;
}

/** Returns false if the copy has changed in a way that cannot be applied to its original. */
function addEdits({ copy, items, fields, content }: Before, edits: Edit[]): boolean {
  if (registry.classByPrototype.get(Object.getPrototypeOf(copy))?.encode) {
    if (isDeepStrictEqual(contentOf(copy), content)) return true;
    const name = classNameOf(copy);
    warnOnce(`A sync call has changed its copy of a ${name}, whose state only decode() can set. Pass it as ref().`);
    return false;
  }
  if (items && isDense(copy as unknown[], (copy as unknown[]).length)) addItemEdits(copy as unknown[], items, edits);
  else addEntryEdits('fields', copy, fields ?? fieldsOf(items as unknown[]), fieldsOf(copy), edits);
  if (content !== undefined) addContentEdits(copy, content, edits);
  if (!Object.isExtensible(copy))
    edits.push([Object.isFrozen(copy) ? 'freeze' : Object.isSealed(copy) ? 'seal' : 'preventExtensions', copy]);
  return true;
}

function addContentEdits(copy: object, before: unknown, edits: Edit[]): void {
  if (Buffer.isBuffer(before)) return addByteEdits(copy, before, edits);
  const now = contentOf(copy);
  if (types.isMap(copy) || types.isSet(copy))
    addEntryEdits(types.isMap(copy) ? 'map' : 'set', copy, before as unknown[], now as unknown[], edits);
  else if (!isDeepStrictEqual(now, before))
    edits.push([typeof now === 'number' ? 'time' : typeof now === 'string' ? 'href' : 'multimap', copy, now]);
}

function addItemEdits(now: unknown[], before: unknown[], edits: Edit[]): void {
  const entries: unknown[] = now.length === before.length ? [] : ['length', now.length];
  for (let at = 0; at < now.length; at++)
    if (at >= before.length || !Object.is(now[at], before[at])) entries.push(at, now[at]);
  if (entries.length > 0) edits.push(['fields', now, [], entries]);
}

/** A key that has moved is deleted and added again, as it was in the copy. */
function addEntryEdits(verb: 'fields' | 'map' | 'set', copy: object, before: unknown[], now: unknown[], edits: Edit[]) {
  if (now.length === before.length && now.every((each, at) => Object.is(each, before[at]))) return;
  const places = new Map<unknown, number>();
  for (let at = 0; at < before.length; at += 2) places.set(before[at], at);
  const entries: unknown[] = [];
  for (let at = 0, last = -1; at < now.length; at += 2) {
    const key = now[at];
    const place = places.get(key);
    const isOrdered = verb !== 'fields' || !(INDEX.test(key as string) || isBuiltInField(copy, key));
    const stays = place !== undefined && (!isOrdered || place > last);
    if (isOrdered) last = stays ? place : Infinity;
    if (stays) places.delete(key);
    if (!stays || !Object.is(before[place + 1], now[at + 1])) entries.push(key, now[at + 1]);
  }
  edits.push([verb, copy, [...places.keys()], entries]);
}

function isBuiltInField(object: object, key: unknown): boolean {
  return !Object.prototype.propertyIsEnumerable.call(object, key as string);
}

/** Only the stretch that differs goes back, since another argument may be a view of the same memory. */
function addByteEdits(copy: object, before: Buffer, edits: Edit[]): void {
  // A buffer that was transferred to a thread is detached, and has length 0.
  const size = (copy as ArrayBuffer).byteLength;
  if (size !== before.length && !(copy as ArrayBuffer).resizable) return;
  if (size !== before.length) edits.push(['size', copy, size]);
  const now = size > 0 ? (bytesOf(copy) as Uint8Array) : before;
  if (before.equals(now)) return;
  let [start, end] = [0, size];
  while (start < end && now[start] === before[start]) start++;
  while (start < end && now[end - 1] === before[end - 1]) end--;
  edits.push(['bytes', copy, start, now.subarray(start, end)]);
}

function apply(edit: Edit): void {
  const [verb, object, content] = edit;
  // A registered class's `decode` may have given the callee a different kind of object, whose edits do not apply here.
  if (registry.classByPrototype.get(Object.getPrototypeOf(object))?.encode) return;
  switch (verb) {
    case 'fields':
    case 'map':
    case 'set':
      for (const key of edit[2]) remove(verb, object, key);
      for (let at = 0; at < edit[3].length; at += 2) put(verb, object, edit[3][at], edit[3][at + 1]);
      return;
    case 'time':
      return void Date.prototype.setTime.call(object, content as number);
    case 'href':
      return void Reflect.set(object, 'href', content);
    case 'multimap':
      for (const [key] of [...(object as Multimap)]) (object as Multimap).delete(key);
      for (const [key, value] of content as Multimap) (object as Multimap).append(key, value);
      return;
    case 'size':
      return (object as ArrayBuffer).resize(content as number);
    case 'bytes':
      return bytesOf(object)?.set(edit[3], edit[2]);
    default:
      (Object[verb] as (object: object) => void)(object);
  }
}

function remove(verb: 'fields' | 'map' | 'set', object: object, key: unknown): void {
  if (verb === 'fields') Reflect.deleteProperty(object, key as string);
  else (object as Set<unknown>).delete(key);
}

function put(verb: 'fields' | 'map' | 'set', object: object, key: unknown, value: unknown): void {
  if (verb === 'map') (object as Map<unknown, unknown>).set(key, value);
  else if (verb === 'set') (object as Set<unknown>).add(key);
  else if (key !== '__proto__' || Object.hasOwn(object, key)) Reflect.set(object, key as string, value);
  else Reflect.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}
