// Reading a data field of a sync proxy gives a copy. Mutations of the copy are recorded as changes, which are then
// applied to the original.
import { isDeepStrictEqual, types } from 'node:util';
import { kindOf } from '../../wire/values/kinds.js';
import { defineField } from '../../wire/values/nodes.js';
import { sharedIdOf } from '../../wire/values/sharing.js';
import { stubOf } from '../proxy.js';

/** The keys that lead from a value to one of its parts. */
export type Path = readonly string[];

export type Change =
  | [holder: Path, verb: 'set', key: string, value: unknown]
  | [holder: Path, verb: 'move', key: string, from: Path]
  | [holder: Path, verb: 'delete', key: string]
  | [holder: Path, verb: 'bytes', key: '', bytes: Uint8Array]
  | [holder: Path, verb: 'call', method: string, args: unknown[]];

type Fields = Record<string, unknown>;

type ContainerKind = 'fields' | 'collection';

/** The kind of a value whose changes can be tracked, or undefined for any other value. */
export function containerKind(value: unknown): ContainerKind | undefined {
  if (typeof value !== 'object' || value === null || stubOf(value)) return undefined;
  if (Object.getPrototypeOf(value) === Object.prototype) return 'fields';
  const kind = kindOf(value);
  if (kind === 'map' || kind === 'set') return 'collection';
  return kind === 'plain' || kind === 'array' ? 'fields' : undefined;
}

function partAt(root: unknown, path: Path): unknown {
  return path.reduce((value, key) => (value as Fields)[key], root);
}

/** Resolves every path before making any change, since a change may move what a later path names. */
export function applyChanges(root: unknown, changes: readonly Change[]): void {
  const steps = changes.map(([path, verb, key, operand]) => {
    return {
      holder: partAt(root, path) as Fields,
      verb,
      key,
      operand: verb === 'move' ? partAt(root, operand) : operand,
    };
  });
  for (const { holder, verb, key, operand } of steps) {
    if (verb === 'delete') Reflect.deleteProperty(holder, key);
    else if (verb === 'bytes') bytesOf(holder)?.set(operand as Uint8Array);
    else if (verb === 'call') Reflect.apply(holder[key] as () => void, holder, operand as unknown[]);
    else if (key === '__proto__') defineField(holder, key, operand);
    else Reflect.set(holder, key, operand);
  }
}

/** The bytes of a copied buffer. A shared buffer is no copy, so no change to it needs passing on. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (sharedIdOf(value as object)) return undefined;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return types.isArrayBuffer(value) ? new Uint8Array(value) : undefined;
}

/** Whether a copy still equals its original. `seen` holds the pairs being compared, to stop at cycles. */
export function isSameData(original: unknown, copy: unknown, seen: Map<unknown, unknown> = new Map()): boolean {
  if (Object.is(original, copy) || (seen.has(original) && seen.get(original) === copy)) return true;
  if (Object(original) !== original || Object(copy) !== copy || stubOf(original) || stubOf(copy)) return false;
  if (sharedIdOf(original as object) || sharedIdOf(copy as object))
    return isSameView(original as Buffer, copy as Buffer);
  const [bytes, copied] = [bytesOf(original), bytesOf(copy)];
  if (bytes && copied) return Buffer.compare(bytes, copied) === 0;
  if (!containerKind(copy)) return kindOf(copy as object) === 'error' || isDeepStrictEqual(original, copy);
  seen.set(original, copy);
  const [ours, theirs] = [entriesOf(original as object), entriesOf(copy as object)];
  // An instance that was copied as its data has left its methods behind.
  const kept = containerKind(original)
    ? ours
    : [...pairsOf(ours)].filter(([key]) => Object.hasOwn(copy as object, key as string)).flat();
  return kept.length === theirs.length && kept.every((item, at) => isSameData(item, theirs[at], seen));
}

function isSameView(first: ArrayBufferView, second: ArrayBufferView): boolean {
  const isSameMemory = sharedIdOf(first) === sharedIdOf(second);
  return isSameMemory && first.byteOffset === second.byteOffset && first.byteLength === second.byteLength;
}

function entriesOf(part: object, kind = containerKind(part)): unknown[] {
  if (kind === 'collection') return [...(part as Map<unknown, unknown>).entries()].flat();
  const entries: unknown[] = [];
  for (const key of Object.keys(part)) entries.push(key, (part as Fields)[key]);
  if (Array.isArray(part)) entries.push('length', part.length);
  return entries;
}

function pairsOf(entries: unknown[]): Map<unknown, unknown> {
  const pairs = new Map();
  for (let at = 0; at < entries.length; at += 2) pairs.set(entries[at], entries[at + 1]);
  return pairs;
}
