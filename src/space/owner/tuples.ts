import { IntMap } from '../int-map.js';
import type { Tuple } from '../messages.js';
import { type Chain, enchain, type Place } from './chain.js';
import { type Field, hashFields, type Shape, slotOf } from './hash.js';
import { ANY_SHAPE, type IndexName, type Pattern, type Query } from './query.js';
import { RangeIndex } from './range-index.js';

/** Each index slows every write, so past this many a new combination of fields uses an existing index. */
const MAX_INDEXES = 16;

export interface Stored {
  /** Higher for newer tuples. A tuple that is given back keeps its id. */
  readonly id: number;
  readonly tuple: Tuple;
  readonly shape: Shape;
  places: Place<this>[];
}

interface Index<T> {
  fields: readonly Field[];
  chains: IntMap<Chain<T>>;
}

/** The tuples of one shape. A combination of literal fields gets its index when a template first uses it. */
class Table<T extends Stored> {
  readonly #all: Index<T> = { fields: [], chains: new IntMap() };
  readonly #indexes = new Map<IndexName, Index<T>>();
  readonly #ranges = new Map<Field, RangeIndex<T>>();

  get disposable(): boolean {
    return this.#all.chains.size === 0 && this.#ranges.size === 0;
  }

  add(item: T): void {
    item.places = [enchain(this.#all.chains, 0, item)];
    for (const index of this.#indexes.values()) this.#enter(index, item);
    if (this.#ranges.size > 0) for (const [field, range] of this.#ranges) range.add(slotOf(item.tuple, field), item);
  }

  remove(item: T): void {
    for (const place of item.places) place.leave();
    item.places.length = 0;
    if (this.#ranges.size > 0) for (const [field, range] of this.#ranges) range.delete(slotOf(item.tuple, field), item);
  }

  indexRange(field: Field): void {
    if (this.#ranges.has(field)) return;
    const range = new RangeIndex<T>();
    for (let at = this.#all.chains.get(0)?.first; at; at = at.next) range.add(slotOf(at.item.tuple, field), at.item);
    this.#ranges.set(field, range);
  }

  /**
   * Adds the matches to `found`: all of them, or at least the oldest. It walks the hash chain of the pattern's
   * literals, oldest first. After as many steps as the narrowest range has items, it scans that range instead.
   */
  search(pattern: Pattern, found: T[], all: boolean, skip?: ReadonlySet<T>): void {
    const range = this.#ranges.size > 0 ? this.#narrowestRange(pattern) : undefined;
    const before = found.length;
    let steps = range?.count ?? Infinity;
    let at = this.#chainFor(pattern)?.first;
    for (; at && steps-- > 0; at = at.next) {
      if (skip?.has(at.item) || !pattern.matches(at.item.tuple)) continue;
      found.push(at.item);
      if (!all) return;
    }
    if (!at || !range) return;
    found.length = before;
    for (const item of range.items) if (!skip?.has(item) && pattern.matches(item.tuple)) found.push(item);
  }

  #narrowestRange(pattern: Pattern): { count: number; items: Iterable<T> } | undefined {
    const ranges = pattern.ranges().flatMap(([field, low, high]) => this.#ranges.get(field)?.between(low, high) ?? []);
    return ranges.sort((a, b) => a.count - b.count)[0];
  }

  #chainFor(pattern: Pattern): Chain<T> | undefined {
    const everything = this.#all.chains.get(0);
    if (pattern.fields.length === 0 || !everything) return everything;
    let index = this.#indexes.get(pattern.index);
    if (!index && this.#indexes.size < MAX_INDEXES) {
      index = { fields: pattern.fields, chains: new IntMap() };
      this.#indexes.set(pattern.index, index);
      for (let at = everything.first; at; at = at.next) this.#enter(index, at.item);
    }
    if (index) return index.chains.get(pattern.hash);
    const usable = [...this.#indexes.values()].filter(({ fields }) =>
      fields.every((field) => pattern.fields.includes(field)),
    );
    const { fields, chains } = usable.sort((a, b) => b.chains.size - a.chains.size)[0] ?? this.#all;
    return chains.get(pattern.hashOf(fields));
  }

  #enter({ fields, chains }: Index<T>, item: T): void {
    item.places.push(enchain(chains, hashFields(item.tuple, fields), item));
  }
}

/** The tuples that are in the space, by shape, by their literal slots and by range. */
export class Tuples<T extends Stored> {
  readonly #tables = new Map<Shape, Table<T>>();
  #sweepAt = 64;

  add(item: T): void {
    this.#table(item.shape).add(item);
  }

  remove(item: T): void {
    this.#tables.get(item.shape)?.remove(item);
  }

  indexRange(shape: Shape, field: Field): void {
    this.#table(shape).indexRange(field);
  }

  oldest(query: Query, skip?: ReadonlySet<T>): T | undefined {
    let oldest: T | undefined;
    for (const item of this.#search(query, false, skip)) if (!oldest || item.id < oldest.id) oldest = item;
    return oldest;
  }

  /** Oldest first. */
  all(query: Query): T[] {
    const found = this.#search(query, true);
    return (query.length > 1 ? [...new Set(found)] : found).sort((a, b) => a.id - b.id);
  }

  #search(query: Query, all: boolean, skip?: ReadonlySet<T>): T[] {
    const found: T[] = [];
    for (const pattern of query) {
      if (pattern.shape !== ANY_SHAPE) this.#tables.get(pattern.shape)?.search(pattern, found, all, skip);
      else for (const table of this.#tables.values()) table.search(pattern, found, all, skip);
    }
    return found;
  }

  #table(shape: Shape): Table<T> {
    let table = this.#tables.get(shape);
    if (table) return table;
    // An empty table is usually about to be used again, so empty tables are dropped only when tables pile up.
    if (this.#tables.size >= this.#sweepAt) {
      for (const [key, old] of this.#tables) if (old.disposable) this.#tables.delete(key);
      this.#sweepAt = 64 + 2 * this.#tables.size;
    }
    table = new Table();
    this.#tables.set(shape, table);
    return table;
  }
}
