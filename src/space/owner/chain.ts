import type { IntMap } from '../int-map.js';

/** An item's place in a chain. */
export class Place<T> {
  previous: Place<T> | undefined = undefined;
  next: Place<T> | undefined = undefined;

  constructor(
    readonly item: T,
    readonly chain: Chain<T>,
  ) {}

  leave(): void {
    const { chain, previous, next } = this;
    if (previous) previous.next = next;
    else chain.first = next;
    if (next) next.previous = previous;
    else chain.last = previous;
    if (!chain.first) chain.owner.delete(chain.hash);
  }
}

/** The items with one hash, oldest first. A `Set` would not do: finding its first item slows with every one removed. */
export class Chain<T> {
  first: Place<T> | undefined = undefined;
  last: Place<T> | undefined = undefined;

  constructor(
    readonly owner: IntMap<Chain<T>>,
    readonly hash: number,
  ) {}
}

/**
 * Adds an item to the chain for its hash, in the order of `id`. An item that is not the newest is usually among the
 * oldest, so the search for its place starts at the front.
 */
export function enchain<T extends { readonly id: number }>(chains: IntMap<Chain<T>>, hash: number, item: T): Place<T> {
  let chain = chains.get(hash);
  if (!chain) {
    chain = new Chain(chains, hash);
    chains.set(hash, chain);
  }
  let next = chain.last && chain.last.item.id > item.id ? chain.first : undefined;
  while (next && next.item.id < item.id) next = next.next;
  const place = new Place(item, chain);
  place.next = next;
  place.previous = next ? next.previous : chain.last;
  if (place.previous) place.previous.next = place;
  else chain.first = place;
  if (next) next.previous = place;
  else chain.last = place;
  return place;
}
