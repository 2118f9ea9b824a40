// Data crosses a sync view as a copy. What is then done to the copy is noted as changes, and done to the original.
import { kindOf } from '../../wire/kinds.js';
import { defineField } from '../../wire/nodes.js';
import { handleOf } from '../proxy.js';

/** The keys that lead from a value to one of its parts. */
export type Path = readonly string[];

export type Change =
  | [holder: Path, verb: 'set', key: string, value: unknown]
  | [holder: Path, verb: 'move', key: string, from: Path]
  | [holder: Path, verb: 'delete', key: string]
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
    if (verb === 'delete') delete holder[key];
    else if (verb === 'call') Reflect.apply(holder[key] as () => void, holder, operand as unknown[]);
    else if (key === '__proto__') defineField(holder, key, operand);
    else holder[key] = operand;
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
  // The loop also meets the parts that it adds.
  for (const [part, before] of parts) {
    if (containerKind(part) !== 'fields') continue;
    for (let at = 0; at < before.entries.length; at += 2) {
      const value = before.entries[at + 1];
      if (!containerKind(value) || parts.has(value)) continue;
      parts.set(value, { parent: before, key: before.entries[at] as string, entries: entriesOf(value as object) });
    }
  }
  return () => [...parts].flatMap(([part, before]) => changesOf(part as object, before, parts));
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
