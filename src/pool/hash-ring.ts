import { checkValue, rule } from '../base/options.js';

/** Points on the ring for a weight of 1. With this many, a member's share is within about 5% of the ideal. */
const POINTS = 512;

const name = rule('a string or a number', (value) => typeof value === 'string' || typeof value === 'number');
const weightRule = rule(
  'a number above 0, up to 1000',
  (value) => typeof value === 'number' && value > 0 && value <= 1000,
);

/**
 * Consistent hashing: a key finds the same member in every process and every release, and a member that comes or goes
 * moves only its own keys.
 */
export class HashRing<Id extends string | number = string | number> {
  readonly #weights = new Map<Id, number>();
  /** Sorted by position, and rebuilt lazily after a change. */
  #points: { position: number; id: Id }[] | undefined;

  /** Adds a member, or changes its weight. Its share of the keys is in proportion to its weight. */
  add(id: Id, weight = 1): this {
    checkValue('The id given to add()', id, name);
    checkValue('The weight given to add()', weight, weightRule);
    this.#weights.set(id, weight);
    this.#points = undefined;
    return this;
  }

  /** Returns whether there was such a member. */
  delete(id: Id): boolean {
    this.#points = undefined;
    return this.#weights.delete(id);
  }

  /** The member that a key belongs to, or undefined if the ring is empty. */
  find(key: string | number): Id | undefined {
    checkValue('The key given to find()', key, name);
    const points = this.#ring();
    const position = hash(String(key));
    let low = 0;
    for (let high = points.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((points[middle]?.position as number) < position) low = middle + 1;
      else high = middle;
    }
    return (points[low] ?? points[0])?.id;
  }

  /** The fraction of all keys that each member has. */
  shares(): Map<Id, number> {
    const points = this.#ring();
    const shares = new Map([...this.#weights.keys()].map((id) => [id, 0]));
    let previous = (points.at(-1)?.position ?? 0) - 2 ** 32;
    for (const { position, id } of points) {
      shares.set(id, (shares.get(id) as number) + (position - previous) / 2 ** 32);
      previous = position;
    }
    return shares;
  }

  #ring(): { position: number; id: Id }[] {
    this.#points ??= [...this.#weights]
      .flatMap(([id, weight]) =>
        Array.from({ length: Math.ceil(weight * POINTS) }, (_, index) => ({ position: hash(`${index}:${id}`), id })),
      )
      .sort((a, b) => a.position - b.position || (String(a.id) < String(b.id) ? -1 : 1));
    return this.#points;
  }
}

/**
 * 32-bit FNV-1a over UTF-16 code units, then MurmurHash3's finalizer, without which similar keys land close together.
 */
function hash(text: string): number {
  let bits = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) bits = Math.imul(bits ^ text.charCodeAt(index), 0x01000193);
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
