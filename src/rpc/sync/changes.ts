// Data crosses a sync view as a copy. What is then done to the copy is noted as changes, and done to the original.
import { isDeepStrictEqual, types } from 'node:util';
import { kindOf } from '../../wire/kinds.js';
import { defineField } from '../../wire/nodes.js';
import { handleOf } from '../proxy.js';

/** The keys that lead from a value to one of its parts. */
export type Path = readonly string[];

export type Change =
  | [holder: Path, verb: 'set', key: string, value: unknown]
  | [holder: Path, verb: 'move', key: string, from: Path]
  | [holder: Path, verb: 'delete', key: string]
  | [holder: Path, verb: 'bytes', key: '', bytes: Uint8Array]
  | [holder: Path, verb: 'call', method: string, args: unknown[]];

type Fields = Record<string, unknown>;

/** What a copy can be changed in. */
export function containerKind(value: unknown): 'fields' | 'collection' | undefined {
  if (typeof value !== 'object' || value === null || handleOf(value)) return undefined;
  const kind = kindOf(value);
  if (kind === 'map' || kind === 'set') return 'collection';
  return kind === 'plain' || kind === 'array' ? 'fields' : undefined;
}

/** Every path is followed before anything changes. */
export function applyChanges(root: unknown, changes: readonly Change[]): void {
  const at = (path: Path) => path.reduce((value, key) => (value as Fields)[key], root);
  const steps = changes.map(([path, verb, key, operand]) => {
    return { holder: at(path) as Fields, verb, key, operand: verb === 'move' ? at(operand) : operand };
  });
  for (const { holder, verb, key, operand } of steps) {
    if (verb === 'delete') Reflect.deleteProperty(holder, key);
    else if (verb === 'bytes') bytesOf(holder)?.set(operand as Uint8Array);
    else if (verb === 'call') Reflect.apply(holder[key] as () => void, holder, operand as unknown[]);
    else if (key === '__proto__') defineField(holder, key, operand);
    else Reflect.set(holder, key, operand);
  }
}

interface Before {
  parent: Before | undefined;
  key: string;
  /** Its keys and values, alternating. */
  entries: unknown[];
}

/** Gives a function that lists what has become different in `root` since. */
export function watchChanges(root: object): () => Change[] {
  const parts = new Map<unknown, Before>([[root, { parent: undefined, key: '', entries: entriesOf(root) }]]);
  const buffers: [Path, now: Uint8Array, before: Buffer][] = [];
  // The loop also meets the parts that it adds.
  for (const [part, before] of parts) {
    if (containerKind(part) !== 'fields') continue;
    for (let at = 0; at < before.entries.length; at += 2) {
      const value = before.entries[at + 1];
      if (typeof value !== 'object') continue;
      const bytes = bytesOf(value);
      if (bytes) buffers.push([[...pathOf(before), before.entries[at] as string], bytes, Buffer.from(bytes)]);
      if (!containerKind(value) || parts.has(value)) continue;
      parts.set(value, { parent: before, key: before.entries[at] as string, entries: entriesOf(value as object) });
    }
  }
  return () => {
    const changes: Change[] = [];
    for (const [part, before] of parts)
      for (const change of changesOf(part as object, before, parts)) changes.push(change);
    // One that has been handed to a thread is empty now.
    for (const [path, now, before] of buffers)
      if (now.length === before.length && !before.equals(now)) changes.push([path, 'bytes', '', now]);
    return changes;
  };
}

function bytesOf(value: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return types.isArrayBuffer(value) ? new Uint8Array(value) : undefined;
}

/** Whether a copy still says what its original does. `seen` holds the pairs that are being compared. */
export function isSameData(original: unknown, copy: unknown, seen: Map<unknown, unknown> = new Map()): boolean {
  if (Object.is(original, copy) || (seen.has(original) && seen.get(original) === copy)) return true;
  if (Object(original) !== original || Object(copy) !== copy || handleOf(original) || handleOf(copy)) return false;
  if (!containerKind(copy)) return kindOf(copy as object) === 'error' || isDeepStrictEqual(original, copy);
  seen.set(original, copy);
  const [ours, theirs] = [entriesOf(original as object), entriesOf(copy as object)];
  // An instance that was copied as its data has left its methods behind.
  const kept = containerKind(original)
    ? ours
    : [...pairsOf(ours)].filter(([key]) => Object.hasOwn(copy as object, key as string)).flat();
  return kept.length === theirs.length && kept.every((item, at) => isSameData(item, theirs[at], seen));
}

function entriesOf(part: object): unknown[] {
  if (containerKind(part) === 'collection') return [...(part as Map<unknown, unknown>).entries()].flat();
  const entries: unknown[] = [];
  for (const key of Object.keys(part)) entries.push(key, (part as Fields)[key]);
  if (Array.isArray(part)) entries.push('length', part.length);
  return entries;
}

function pathOf(before: Before): Path {
  const path: string[] = [];
  for (let step = before; step.parent; step = step.parent) path.push(step.key);
  return path.reverse();
}

function changesOf(part: object, before: Before, parts: Map<unknown, Before>): Change[] {
  const entries = entriesOf(part);
  if (entries.length === before.entries.length && entries.every((item, at) => Object.is(item, before.entries[at]))) {
    return [];
  }
  const path = pathOf(before);
  const [old, current] = [pairsOf(before.entries), pairsOf(entries)];
  const gone = [...old.keys()].filter((key) => !current.has(key));
  const changed = [...current].filter(([key, value]) => !old.has(key) || !Object.is(old.get(key), value));
  if (containerKind(part) === 'collection') {
    // A copied key finds nothing in the original, so where one has gone all entries are made anew.
    const isRemade = gone.length > 0 || changed.some(([key]) => old.has(key) && Object(key) === key);
    const adds = (isRemade ? [...current] : changed).map(
      (entry): Change => [path, 'call', 'add' in part ? 'add' : 'set', entry],
    );
    return isRemade ? [[path, 'call', 'clear', []], ...adds] : adds;
  }
  const sets = changed.map(([key, value]): Change => {
    const moved = parts.get(value);
    return moved ? [path, 'move', key as string, pathOf(moved)] : [path, 'set', key as string, value];
  });
  return [...gone.map((key): Change => [path, 'delete', key as string]), ...sets];
}

function pairsOf(entries: unknown[]): Map<unknown, unknown> {
  const pairs = new Map();
  for (let at = 0; at < entries.length; at += 2) pairs.set(entries[at], entries[at + 1]);
  return pairs;
}
