import type { Cancel } from '../../base/cancel.js';
import { IntMap } from '../int-map.js';
import type { Tuple } from '../messages.js';
import { type Chain, enchain } from './chain.js';
import { type Field, hashFields, type Shape } from './hash.js';
import { ANY_SHAPE, type IndexName, type Pattern, type Query } from './query.js';

interface Waiting<T> {
  /** The order of arrival. */
  id: number;
  pattern: Pattern;
  waiter: T;
}

interface Group<T> {
  fields: readonly Field[];
  chains: IntMap<Chain<Waiting<T>>>;
}

/** Those who wait for a tuple, indexed by shape and literal slots, so that a write checks only likely matches. */
export class Waiters<T> {
  readonly #shapes = new Map<Shape, Map<IndexName, Group<T>>>();
  #lastId = 0;

  add(query: Query, waiter: T): Cancel {
    const id = ++this.#lastId;
    const leavers = query.map((pattern) => {
      const groups = this.#shapes.get(pattern.shape) ?? new Map<IndexName, Group<T>>();
      const group = groups.get(pattern.index) ?? { fields: pattern.fields, chains: new IntMap() };
      this.#shapes.set(pattern.shape, groups.set(pattern.index, group));
      const place = enchain(group.chains, pattern.hash, { id, pattern, waiter });
      return () => {
        place.leave();
        if (group.chains.size === 0) groups.delete(pattern.index);
        if (groups.size === 0) this.#shapes.delete(pattern.shape);
      };
    });
    return () => {
      for (const leave of leavers.splice(0)) leave();
    };
  }

  /** The one that has waited longest. */
  first(tuple: Tuple, shape: Shape): T | undefined {
    return this.#shapes.size === 0 ? undefined : this.#find(tuple, shape, false)[0]?.waiter;
  }

  /** Each once, in the order of arrival. */
  all(tuple: Tuple, shape: Shape): T[] {
    return this.#shapes.size === 0 ? [] : [...new Set(this.#find(tuple, shape, true).map(({ waiter }) => waiter))];
  }

  #find(tuple: Tuple, shape: Shape, all: boolean): Waiting<T>[] {
    const found: Waiting<T>[] = [];
    for (const key of [shape, ANY_SHAPE]) {
      for (const { fields, chains } of this.#shapes.get(key)?.values() ?? []) {
        for (let at = chains.get(hashFields(tuple, fields))?.first; at; at = at.next) {
          if (at.item.pattern.matches(tuple) && found.push(at.item) && !all) break;
        }
      }
    }
    return found.sort((a, b) => a.id - b.id);
  }
}
