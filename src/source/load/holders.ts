// In a child: the plain objects, arrays, maps and sets that a source's data is made of.
import { isDeepStrictEqual } from 'node:util';
import { defineField } from '../../wire/values/nodes.js';
import type { SourceData } from '../types.js';

type Collection = Map<unknown, unknown> | Set<unknown>;

const PROTOTYPES = new Set([null, Object.prototype, Array.prototype, Map.prototype, Set.prototype]);

/** Call this before any gap is filled, or the search would continue into modules. */
export function holdersIn({ object, scopes, members, recipes, collections }: SourceData): Set<object> {
  const holders = new Set([object, scopes, members, recipes, collections.map(([, items]) => items)].filter(isHolder));
  // The loop also visits the holders that it adds.
  for (const holder of holders) for (const each of contentOf(holder)) if (isHolder(each)) holders.add(each);
  return holders;
}

/** Makes a map or a set hold these items. Those of a map are its keys and values in turn. */
export function setItems(holder: Collection, items: readonly unknown[]): void {
  // Use the built-in methods, because a subclass may override them.
  if (holder instanceof Map) {
    Map.prototype.clear.call(holder);
    for (let at = 0; at < items.length; at += 2) Map.prototype.set.call(holder, items[at], items[at + 1]);
  } else {
    Set.prototype.clear.call(holder);
    for (const item of items) Set.prototype.add.call(holder, item);
  }
}

/** Replaces every occurrence of a key of `replacements` in the holders with that key's value. */
export function replaceIn(holders: Iterable<object>, replacements: Map<unknown, unknown>): void {
  for (const holder of holders) {
    for (const [key, value] of Object.entries(holder)) {
      if (replacements.has(value)) defineField(holder, key, replacements.get(value));
    }
    const items = itemsOf(holder);
    if (!items.some((item) => replacements.has(item))) continue;
    setItems(
      holder as Collection,
      items.map((item) => replacements.get(item) ?? item),
    );
  }
}

/** Whether a value is what a gap under this key would be filled with. Undefined if there is no such gap. */
export type FitsGap = (holder: object, key: string, value: unknown) => boolean | undefined;

/** Whether a copy, whose gaps are still empty, has the data of this object. */
export function isCopyOf(copy: unknown, object: unknown, fitsGap: FitsGap, met: Set<unknown> = new Set()): boolean {
  if (!isHolder(copy)) return isDeepStrictEqual(copy, object);
  if (typeof object !== 'object' || object === null) return false;
  if (met.has(copy)) return true;
  met.add(copy);
  const [ours, theirs, keys] = [contentOf(copy), contentOf(object), Object.getOwnPropertyNames(copy)];
  return (
    isDeepStrictEqual(keys, Object.getOwnPropertyNames(object)) &&
    ours.length === theirs.length &&
    ours.every(
      (each, index) =>
        fitsGap(copy, keys[index] ?? `${index - keys.length}`, theirs[index]) ??
        isCopyOf(each, theirs[index], fitsGap, met),
    )
  );
}

/** Runs a task, then rolls back its changes to the holders. */
export function keeping<Result>(holders: Iterable<object>, task: () => Result): Result {
  const before = Array.from(holders, (holder) => [holder, contentOf(holder)] as const);
  const keys = before.map(([holder]) => Object.getOwnPropertyNames(holder));
  const result = task();
  for (const [index, [holder, content]] of before.entries()) {
    const now = contentOf(holder);
    if (now.length === content.length && now.every((each, at) => Object.is(each, content[at]))) continue;
    const own = new Set(keys[index]);
    for (const key of Object.getOwnPropertyNames(holder)) if (!own.has(key)) Reflect.deleteProperty(holder, key);
    for (const [at, key] of [...own].entries()) {
      if (!Object.is(fieldOf(holder, key), content[at])) Reflect.set(holder, key, content[at]);
    }
    if (holder instanceof Map || holder instanceof Set) setItems(holder, content.slice(own.size));
  }
  return result;
}

function isHolder(value: unknown): value is object {
  return typeof value === 'object' && value !== null && PROTOTYPES.has(Object.getPrototypeOf(value));
}

/** The values of its fields, and then its items. No getter runs. */
function contentOf(holder: object): unknown[] {
  return Object.getOwnPropertyNames(holder)
    .map((key) => fieldOf(holder, key))
    .concat(itemsOf(holder));
}

function fieldOf(holder: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(holder, key)?.value;
}

function itemsOf(holder: object): unknown[] {
  if (holder instanceof Map) return [...Map.prototype.entries.call(holder)].flat();
  return holder instanceof Set ? [...Set.prototype.values.call(holder)] : [];
}
