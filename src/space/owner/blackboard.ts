import type { Cancel } from '../../base/cancel.js';
import { ignore } from '../../base/errors.js';
import { IntMap } from '../int-map.js';
import type { Change, Tuple } from '../messages.js';
import type { Store } from '../store/store.js';
import { weigh } from '../tuple.js';
import type { Place } from './chain.js';
import { type Shape, shapeOf } from './hash.js';
import { type Stored, Tuples } from './tuples.js';
import { Waiters } from './waiters.js';

/** The client name that is recorded for changes made by a timer, such as an expiry. */
export const CLOCK = 'clock';

/** A tuple that is about to be written. */
export interface Draft {
  tuple: Tuple;
  bytes: number;
  ttl: number | undefined;
  /** For an ephemeral tuple: the set of its writer's ephemeral tuples, which are removed when that writer goes. */
  goesWith: Set<Item> | undefined;
}

/** A tuple that the space knows. `held`: a taker or a lease has it, and may still give it back. */
export class Item implements Stored {
  state: 'present' | 'held' | 'gone' = 'held';
  readonly shape: Shape;
  places: Place<this>[] = [];
  /** The tick at which it last came into the space. */
  tick: number;
  expiresAt: number = Infinity;
  cancelExpiry: Cancel = ignore;
  /** The transactions that must start again if it goes. */
  dependants: Set<{ conflict(): void }> | undefined = undefined;

  constructor(
    readonly id: number,
    readonly tuple: Tuple,
    readonly bytes: number,
    readonly goesWith: Set<Item> | undefined,
  ) {
    this.shape = shapeOf(tuple);
    this.tick = id;
  }
}

export type Observer = (change: Required<Change>, bytes: number) => void;

/** The space itself: every change is made here, in one synchronous step, and gets the next tick. */
export class Blackboard {
  readonly tuples: Tuples<Item> = new Tuples();
  /** Hear of every change that matches: watchers, waiting readers, and transactions that rely on an absence. */
  readonly observers: Waiters<Observer> = new Waiters();
  /** The first that matches is offered a new tuple. */
  readonly takers: Waiters<(item: Item) => void> = new Waiters();
  /** Transactions that wait for a match. They are told of a new tuple only if no taker took it. */
  readonly seekers: Waiters<() => void> = new Waiters();
  readonly #items = new IntMap<Item>();
  #tick: number;

  constructor(private readonly store: Store) {
    const { tick, records } = store.load();
    this.#tick = tick;
    for (const { id, tuple, expiresAt } of records) {
      if (expiresAt <= Date.now()) store.delete(id);
      else {
        const item = new Item(id, tuple, weigh(tuple), undefined);
        this.#items.set(id, item);
        this.#expireAt(item, expiresAt);
        item.state = 'present';
        this.tuples.add(item);
      }
    }
  }

  /** Undefined if every change so far is stored. Otherwise no client may be told of them until this resolves. */
  settled(): Promise<void> | undefined {
    return this.store.commit(this.#tick);
  }

  find(id: number): Item | undefined {
    return this.#items.get(id);
  }

  write(draft: Draft, client: string): Item {
    const item = this.#admit(draft, client);
    this.#offer(item);
    return item;
  }

  /** Makes several changes as one: no taker is served until all are made. */
  apply(taken: Iterable<Item>, drafts: readonly Draft[], pulses: readonly Draft[], client: string): void {
    for (const item of taken) this.remove(item, 'take', client);
    const items = drafts.map((draft) => this.#admit(draft, client));
    for (const draft of pulses) this.pulse(draft, client);
    for (const item of items) this.#offer(item);
  }

  pulse({ tuple, bytes }: Draft, client: string): void {
    this.#announce('pulse', { tuple, bytes, shape: shapeOf(tuple) }, client);
  }

  /** Takes a tuple out of the space. It stays in the store, so that it is back after a crash of the owner. */
  hold(item: Item, client: string, event: 'take' | 'expire' = 'take'): void {
    item.state = 'held';
    this.tuples.remove(item);
    this.#announce(event, item, client);
    if (item.dependants) for (const transaction of [...item.dependants]) transaction.conflict();
  }

  /** Returns a held tuple to its place in the order, unless it expired meanwhile. */
  giveBack(item: Item, client: string): void {
    if (item.state !== 'held') return;
    this.#enter(item, client);
    this.#offer(item);
  }

  /** Ends a tuple for good, whether it is present or held. */
  remove(item: Item, event: 'take' | 'expire', client: string): void {
    if (item.state === 'present') this.hold(item, client, event);
    if (item.state === 'gone') return;
    item.state = 'gone';
    item.cancelExpiry();
    this.#items.delete(item.id);
    if (item.goesWith) item.goesWith.delete(item);
    else this.store.delete(item.id);
  }

  renew(item: Item, ttl: number): void {
    this.#expireAt(item, Date.now() + ttl);
    if (!item.goesWith) this.store.put(item, false);
  }

  #admit({ tuple, bytes, ttl, goesWith }: Draft, client: string): Item {
    const item = new Item(this.#tick + 1, tuple, bytes, goesWith);
    this.#items.set(item.id, item);
    if (ttl !== undefined) this.#expireAt(item, Date.now() + ttl);
    if (goesWith) goesWith.add(item);
    else this.store.put(item, true);
    this.#enter(item, client);
    return item;
  }

  #enter(item: Item, client: string): void {
    item.state = 'present';
    item.tick = this.#tick + 1;
    this.tuples.add(item);
    this.#announce('write', item, client);
  }

  #offer(item: Item): void {
    this.takers.first(item.tuple, item.shape)?.(item);
    if (item.state === 'present') for (const seek of this.seekers.all(item.tuple, item.shape)) seek();
  }

  #announce(
    event: Change['event'],
    { tuple, shape, bytes }: Pick<Item, 'tuple' | 'shape' | 'bytes'>,
    client: string,
  ): void {
    const tick = ++this.#tick;
    for (const observe of this.observers.all(tuple, shape)) observe({ event, tuple, tick, client }, bytes);
  }

  #expireAt(item: Item, time: number): void {
    item.cancelExpiry();
    item.expiresAt = time;
    item.cancelExpiry = at(time, () => {
      this.remove(item, 'expire', CLOCK);
      void this.settled();
    });
  }
}

/** Runs a task at a `Date.now()` time, even one beyond the range of `setTimeout`. */
export function at(time: number, task: () => void): Cancel {
  if (time === Infinity) return ignore;
  let timer: NodeJS.Timeout;
  const wait = () => {
    timer = setTimeout(
      () => (Date.now() >= time ? task() : wait()),
      Math.min(Math.max(0, time - Date.now()), 2 ** 31 - 1),
    );
  };
  wait();
  return () => clearTimeout(timer);
}
