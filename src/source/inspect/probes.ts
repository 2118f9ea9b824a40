// How a parent and a child each step through a module's data and sum up a value, so that the two can be compared.

import { inspect, types } from 'node:util';
import { registry } from '../../wire/values/registry.js';
import { sharedIdOf } from '../../wire/values/sharing.js';
import { isForwarding, memberOf } from './exports.js';

/**
 * Up to this many members of a container get their own probes. Later primitives are hashed into the container's mark.
 */
export const MAX_PROBED = 256;
const MAX_HASHED = 10_000;

/** Reads an own or inherited member. A getter that does real work is returned instead of being run. */
export function lookUp(holder: unknown, key: string): { value?: unknown; getter?: object } {
  for (let link = holder; Object(link) === link && !types.isProxy(link); link = Object.getPrototypeOf(link)) {
    const owner = link as object;
    const own = key.startsWith('Symbol(')
      ? Object.getOwnPropertySymbols(owner).find((each) => String(each) === key)
      : key;
    if (own === undefined || !hasKey(owner, own)) continue;
    const getter = types.isModuleNamespaceObject(owner) ? undefined : Object.getOwnPropertyDescriptor(owner, own)?.get;
    return getter && !isForwarding(owner, getter) ? { getter } : { value: memberOf(owner, own) };
  }
  return {};
}

export function valueAt(holder: unknown, path: string[]): unknown {
  return path.reduce((link, key) => lookUp(link, key).value, holder);
}

/** The first values of a map that have scalar keys, by the marks of those keys. */
export function entriesOf(value: unknown): Map<string, unknown> {
  const items = (types.isMap(value) && itemsOf(value)) || [];
  return new Map(
    items.flatMap((key, at): [string, unknown][] =>
      at % 2 === 0 && Object(key) !== key ? [[markOf(key), items[at + 1]]] : [],
    ),
  );
}

function hasKey(owner: object, key: string | symbol): boolean {
  // `Object.hasOwn` throws for an export that has no value yet.
  return types.isModuleNamespaceObject(owner) ? key in owner : Object.hasOwn(owner, key);
}

/** The first items of an array or a set, or the first keys and values of a map in turn. */
export function itemsOf(value: unknown, count: number = MAX_PROBED): unknown[] | undefined {
  if (types.isProxy(value)) return undefined;
  if (Array.isArray(value))
    return Array.from({ length: Math.min(count, value.length) }, (_, at) => memberOf(value, `${at}`));
  const isMap = types.isMap(value);
  if (!isMap && !types.isSet(value)) return undefined;
  const items: unknown[] = [];
  for (const [key, item] of (isMap ? Map : Set).prototype.entries.call(value as never)) {
    if ((isMap ? items.push(key, item) : items.push(item)) >= count) break;
  }
  return items;
}

/**
 * A short fingerprint. It is the same for equal primitives, functions with the same text, and objects of the same kind.
 */
export function markOf(value: unknown, isSized?: boolean): string {
  if (Object(value) !== value) return `${typeof value} ${digest(String(value))}`;
  if (registry.proxies.has(value)) return `proxy in ${process.pid}`;
  if (typeof value === 'function') return `function ${digest(Function.prototype.toString.call(value))}`;
  const sharedId = sharedIdOf(value as object);
  if (sharedId) return `shared ${sharedId}`;
  if (!isSized || types.isProxy(value)) return 'object';
  if (types.isDate(value)) return `object ${Date.prototype.getTime.call(value)}`;
  if (types.isRegExp(value) || value instanceof URL || value instanceof URLSearchParams)
    return `object ${digest(String(value))}`;
  // Only Node's own inspection can count the entries of a weak collection.
  if (types.isWeakMap(value) || types.isWeakSet(value))
    return `object ${digest(inspect(value, { showHidden: true, customInspect: false, maxArrayLength: 0 }))}`;
  if (ArrayBuffer.isView(value)) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, Math.min(value.byteLength, MAX_HASHED));
    return `object ${value.byteLength} ${digest(bytes.toString('latin1'))}`;
  }
  const items = itemsOf(value, MAX_HASHED);
  const keys = items ? [] : Object.keys(value as object);
  const size = items ? sizeOf(value as object) : keys.length;
  const rest =
    items?.slice(MAX_PROBED) ?? keys.slice(MAX_PROBED, MAX_HASHED).map((key) => memberOf(value as object, key));
  return `object ${size} ${digest(rest.map((each) => (Object(each) === each ? '' : markOf(each))).join(), Infinity)}`;
}

function sizeOf(collection: object): number {
  if (Array.isArray(collection)) return collection.length;
  return Reflect.get((types.isMap(collection) ? Map : Set).prototype, 'size', collection);
}

/** FNV-1a, so that a module's strings, which may be large or secret, need not travel. */
function digest(text: string, limit = MAX_HASHED): string {
  let hash = 0x811c9dc5;
  const end = Math.min(text.length, limit);
  for (let at = 0; at < end; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return ((hash ^ text.length) >>> 0).toString(36);
}
