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

export type Place = [inResult: Path, inArguments: Path];

type Fields = Record<string, unknown>;

type ContainerKind = 'fields' | 'collection';

/** How far into a result the parts of the arguments are looked for. */
const MAX_RESULT_DEPTH = 3;
const MAX_RESULT_PARTS = 100_000;

/** What a copy can be changed in. */
export function containerKind(value: unknown): ContainerKind | undefined {
  if (typeof value !== 'object' || value === null || handleOf(value)) return undefined;
  if (Object.getPrototypeOf(value) === Object.prototype) return 'fields';
  const kind = kindOf(value);
  if (kind === 'map' || kind === 'set') return 'collection';
  return kind === 'plain' || kind === 'array' ? 'fields' : undefined;
}

export function partAt(root: unknown, path: Path): unknown {
  return path.reduce((value, key) => (value as Fields)[key], root);
}

/** Every path is followed before anything changes. */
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

interface Step {
  parent: Step | undefined;
  key: string;
}

interface Before extends Step {
  kind: ContainerKind;
  /** Its keys and values, alternating. */
  entries: unknown[];
}

/** The arguments of a call, as they were before it. */
export class Arguments {
  readonly #parts = new Map<unknown, Before>();
  readonly #buffers: [Path, now: Uint8Array, before: Buffer][] = [];

  constructor(args: unknown[]) {
    const parts = this.#parts.set(args, {
      parent: undefined,
      key: '',
      kind: 'fields',
      entries: entriesOf(args, 'fields'),
    });
    // The loop also meets the parts that it adds.
    for (const parent of parts.values()) {
      const { entries } = parent;
      for (let at = 0; parent.kind === 'fields' && at < entries.length; at += 2) {
        const value = entries[at + 1];
        if (typeof value !== 'object' || parts.has(value)) continue;
        const key = entries[at] as string;
        const kind = containerKind(value);
        const bytes = kind ? undefined : bytesOf(value);
        if (kind) parts.set(value, { parent, key, kind, entries: entriesOf(value as object, kind) });
        else if (bytes) this.#buffers.push([[...pathOf(parent), key], bytes, Buffer.from(bytes)]);
      }
    }
  }

  /** What has become different in them. */
  changes(): Change[] {
    const changes: Change[] = [];
    for (const [part, before] of this.#parts) {
      const entries = entriesOf(part as object, before.kind);
      if (isSameList(entries, before.entries)) continue;
      for (const change of changesOf(part as object, entries, before, this.#parts)) changes.push(change);
    }
    // One that has been handed to a thread is empty now.
    for (const [path, now, before] of this.#buffers)
      if (now.length === before.length && !before.equals(now)) changes.push([path, 'bytes', '', now]);
    return changes;
  }

  /** Finds their parts in a result. Gives the path of each there, and its path in the arguments. */
  placesIn(result: unknown): Place[] {
    const places: Place[] = [];
    let budget = MAX_RESULT_PARTS;
    const search = (value: unknown, step: Step, depth: number): void => {
      const part = this.#parts.get(value);
      if (part) return void places.push([pathOf(step), pathOf(part)]);
      if (depth === MAX_RESULT_DEPTH || budget-- <= 0 || containerKind(value) !== 'fields') return;
      for (const key of Object.keys(value as object)) {
        const field = (value as Fields)[key];
        if (typeof field === 'object') search(field, { parent: step, key }, depth + 1);
      }
    };
    if (typeof result === 'object') search(result, { parent: undefined, key: '' }, 0);
    return places;
  }
}

/** Gives a result that holds these objects in place of its copies of them. */
export function withOriginals(result: unknown, originals: [inResult: Path, original: unknown][]): unknown {
  for (const [path, original] of originals) {
    if (path.length === 0) return original;
    // A part with methods has come as a view, and holds the worker's own.
    const fields = (value: unknown) => (containerKind(value) === 'fields' ? (value as Fields) : undefined);
    const holder = path.slice(0, -1).reduce((part, key) => fields(part?.[key]), fields(result));
    if (holder) defineField(holder, path.at(-1) as string, original);
  }
  return result;
}

function isSameList(ours: unknown[], theirs: unknown[]): boolean {
  for (let at = 0; at < ours.length; at++) if (!Object.is(ours[at], theirs[at])) return false;
  return ours.length === theirs.length;
}

export function bytesOf(value: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return types.isArrayBuffer(value) ? new Uint8Array(value) : undefined;
}

/** Whether a copy still says what its original does. `seen` holds the pairs that are being compared. */
export function isSameData(original: unknown, copy: unknown, seen: Map<unknown, unknown> = new Map()): boolean {
  if (Object.is(original, copy) || (seen.has(original) && seen.get(original) === copy)) return true;
  if (Object(original) !== original || Object(copy) !== copy || handleOf(original) || handleOf(copy)) return false;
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

function entriesOf(part: object, kind = containerKind(part)): unknown[] {
  if (kind === 'collection') return [...(part as Map<unknown, unknown>).entries()].flat();
  const entries: unknown[] = [];
  for (const key of Object.keys(part)) entries.push(key, (part as Fields)[key]);
  if (Array.isArray(part)) entries.push('length', part.length);
  return entries;
}

function pathOf(last: Step): Path {
  const path: string[] = [];
  for (let step = last; step.parent; step = step.parent) path.push(step.key);
  return path.reverse();
}

function changesOf(part: object, entries: unknown[], before: Before, parts: Map<unknown, Before>): Change[] {
  const path = pathOf(before);
  const [old, current] = [pairsOf(before.entries), pairsOf(entries)];
  const gone = [...old.keys()].filter((key) => !current.has(key));
  const changed = [...current].filter(([key, value]) => !old.has(key) || !Object.is(old.get(key), value));
  if (before.kind === 'collection') {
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
