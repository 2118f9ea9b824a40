import { type Bound, orderOf } from '../match.js';

/** A run is split in two past this length. Moving a few hundred items is quicker than following a tree's pointers. */
const RUN_LENGTH = 512;

interface Key {
  order: string;
  value: number | bigint | string;
  id: number;
}

type Position = [run: number, offset: number];

/** Items in the order of one of their fields, as a sorted list that is cut into short runs. */
export class RangeIndex<T extends { readonly id: number }> {
  readonly #runs: (Key & { item: T })[][] = [];

  /** A value that no range can match is left out. */
  add(value: unknown, item: T): void {
    const key = keyOf(value, item.id);
    if (!key) return;
    if (this.#runs.length === 0) this.#runs.push([]);
    const [index, offset] = this.#seek(key);
    const run = this.#runs[index] as (Key & { item: T })[];
    run.splice(offset, 0, { ...key, item });
    if (run.length > RUN_LENGTH) this.#runs.splice(index + 1, 0, run.splice(RUN_LENGTH / 2));
  }

  delete(value: unknown, item: T): void {
    const key = keyOf(value, item.id);
    if (!key) return;
    const [index, offset] = this.#seek(key);
    const run = this.#runs[index];
    run?.splice(offset, 1);
    if (run?.length === 0) this.#runs.splice(index, 1);
  }

  /** The items from `low` to `high`, and about how many they are. */
  between(low: Bound, high: Bound): { count: number; items: Iterable<T> } {
    const start = this.#seek(keyOf(low, -Infinity) as Key);
    const end = this.#seek(keyOf(high, Infinity) as Key);
    const count = end[0] - start[0] > 1 ? (end[0] - start[0]) * RUN_LENGTH : end[1] - start[1];
    const firstRun = end[0] - start[0] === 1 ? (this.#runs[start[0]]?.length ?? 0) : 0;
    return { count: count + firstRun, items: this.#walk(start, end) };
  }

  *#walk([firstRun, firstOffset]: Position, [lastRun, lastOffset]: Position): Generator<T> {
    for (let index = firstRun; index <= lastRun; index++) {
      const run = this.#runs[index] ?? [];
      const end = index === lastRun ? lastOffset : run.length;
      for (let offset = index === firstRun ? firstOffset : 0; offset < end; offset++) yield run[offset]?.item as T;
    }
  }

  /** Where the key is, or would go. */
  #seek(key: Key): Position {
    const runs = this.#runs;
    const index = firstWhere(runs.length - 1, (at) => !precedes(runs[at]?.at(-1) as Key, key));
    const run = runs[index] ?? [];
    return [index, firstWhere(run.length, (at) => !precedes(run[at] as Key, key))];
  }
}

function keyOf(value: unknown, id: number): Key | undefined {
  const order = orderOf(value);
  return order === undefined ? undefined : { order, value: (value as Bound).valueOf(), id };
}

function precedes(a: Key, b: Key): boolean {
  if (a.order !== b.order) return a.order < b.order;
  return a.value === b.value ? a.id < b.id : a.value < b.value;
}

/** The first position below `end` that passes a test which all later ones pass too, or else `end`. */
function firstWhere(end: number, passes: (at: number) => boolean): number {
  let low = 0;
  for (let high = end; low < high; ) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
