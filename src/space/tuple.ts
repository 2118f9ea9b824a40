import { ForklineError } from '../base/errors.js';
import { invalid } from '../base/options.js';
import { fromBytes, toBytes } from '../wire/bytes.js';
import { wrapValue } from '../wire/parcel.js';
import { classNameOf, kindOf } from '../wire/values/kinds.js';
import { Refusal } from '../wire/values/refusal.js';
import { registry } from '../wire/values/registry.js';
import type { Tuple } from './messages.js';
import { addressOf } from './providers.js';

/** Leaves room, under the wire's limit, for the lists that a tuple travels in. */
const MAX_DEPTH = 900;

export function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !registry.proxies.has(value) && kindOf(value) === 'plain';
}

export function isPrimitive(value: unknown): boolean {
  return value === null || (typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol');
}

export function requireTuple(tuple: unknown): asserts tuple is unknown[] | Record<string, unknown> {
  if (!Array.isArray(tuple) && !isPlain(tuple)) throw invalid('A tuple', 'an array or a plain object', tuple);
}

/** A copy of a tuple as it is now, or an error that says what is wrong with it. */
export function snapshotTuple(tuple: unknown, limit: number = Infinity): Tuple {
  requireTuple(tuple);
  const shallow = Array.isArray(tuple) ? [...tuple] : { ...tuple };
  const isFlat = (Array.isArray(shallow) ? shallow : Object.values(shallow)).every(isPrimitive);
  return isFlat ? shallow : snapshotValue(shallow, 'tuple', limit);
}

export function snapshotValue<T>(value: T, name: string, limit: number = Infinity): T {
  // The copy comes first, since its errors name the path to the value.
  const parcel = wrapValue(value, { limit, readsTape: false, addressOf: requireAddress }, 'copy', name);
  weigh(value);
  return fromBytes(toBytes(parcel))[0] as T;
}

function requireAddress(proxy: object): URL {
  const address = addressOf(proxy);
  if (address) return address;
  const advice =
    'A tuple can hold the "object" of a client, or of a worker that has a socket. Serve it, and store a client\'s';
  throw new Refusal('a reference that has no address', advice);
}

/** About how many bytes a value takes. Throws if the value would not come out of the space unchanged. */
export function weigh(value: unknown, seen?: Set<object>, depth = 0): number {
  if (typeof value === 'string') return 4 + 3 * value.length;
  if (typeof value === 'bigint') return 4 + value.toString(16).length;
  if (isPrimitive(value)) return 9;
  // The common case, a flat tuple, needs none of the look-ups below.
  if (depth === 0 && Array.isArray(value) && value.every(isPrimitive))
    return value.reduce<number>((sum, slot) => sum + weigh(slot), 16);
  const address = registry.proxies.has(value) && addressOf(value as object);
  if (address) return weigh(address.href);
  if (typeof value !== 'object' || registry.proxies.has(value)) throw refusal(`a ${typeof value}, or a proxy`);
  const object = value as object;
  if (depth > MAX_DEPTH) throw new ForklineError('ERR_LIMIT', `A tuple can nest ${MAX_DEPTH} levels deep. Flatten it.`);
  if (seen?.has(object)) return 9;

  const kind = depth === 0 && Array.isArray(object) ? 'array' : kindOf(object);
  if (registry.classByPrototype.has(Object.getPrototypeOf(object)) || !STORABLE.has(kind)) {
    throw refusal(`an instance of ${classNameOf(object)}`);
  }
  if (kind === 'view' || kind === 'arraybuffer') return 24 + (object as ArrayBuffer).byteLength;
  if (kind === 'regexp' || kind === 'url' || kind === 'boxed') return weigh(String(object));

  let size = 16;
  for (const part of partsOf(object, kind, depth)) {
    if (typeof part === 'object' && part !== null) seen = (seen ?? new Set()).add(object);
    size += weigh(part, seen, depth + 1);
  }
  return size;
}

function partsOf(object: object, kind: string, depth: number): unknown[] {
  if (kind === 'array' && depth === 0) return object as unknown[];
  if (kind === 'map' || kind === 'set') return [...(object as Set<unknown>).entries()].flat();
  if (kind !== 'error') return Object.entries(object).flat();
  // Its message, stack and cause are not enumerable.
  return Object.getOwnPropertyNames(object).flatMap((key) => [key, Reflect.get(object, key)]);
}

const STORABLE = new Set([
  'plain',
  'array',
  'map',
  'set',
  'date',
  'regexp',
  'url',
  'boxed',
  'arraybuffer',
  'view',
  'error',
  'data',
]);

function refusal(what: string): ForklineError {
  return new ForklineError(
    'ERR_UNSENDABLE',
    `A tuple holds only plain data and built-in types, and not ${what}. Store its data.`,
  );
}
