import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore } from '../../base/errors.js';
import { IntMap } from '../int-map.js';
import { at, type Blackboard, CLOCK, type Draft, type Item } from './blackboard.js';

/** The tuples that one client has taken or leased and may still give back, by the request that got each. */
export class Holds {
  readonly #byRequest = new IntMap<{ item: Item; cancelTimer: Cancel }>();

  constructor(
    private readonly board: Blackboard,
    private readonly client: string,
  ) {}

  add(id: number, item: Item, ttl: number | undefined): void {
    this.board.hold(item, this.client);
    this.#byRequest.set(id, { item, cancelTimer: this.#timer(id, ttl) });
  }

  renew(id: number, ttl: number | undefined): void {
    const hold = this.#byRequest.get(id);
    if (!hold) throw leaseOver();
    hold.cancelTimer();
    hold.cancelTimer = this.#timer(id, ttl);
  }

  complete(id: number, results: readonly Draft[]): void {
    const item = this.#letGo(id);
    if (!item) throw leaseOver();
    if (results.length === 0) this.board.remove(item, 'take', this.client);
    else this.board.apply([item], results, [], this.client);
  }

  giveBack(id: number, client: string = this.client): void {
    const item = this.#letGo(id);
    if (item) this.board.giveBack(item, client);
  }

  /** Oldest first, as they would be offered if they had never left. */
  giveAllBack(): void {
    for (const [id] of this.#byRequest.entries().sort(([, a], [, b]) => a.item.id - b.item.id)) this.giveBack(id);
  }

  #timer(id: number, ttl: number | undefined): Cancel {
    return ttl === undefined ? ignore : at(Date.now() + ttl, () => this.giveBack(id, CLOCK));
  }

  #letGo(id: number): Item | undefined {
    const hold = this.#byRequest.get(id);
    hold?.cancelTimer();
    this.#byRequest.delete(id);
    return hold?.item;
  }
}

function leaseOver(): ForklineError {
  const message = 'This lease is over, so nothing was written. Renew a lease before its ttl passes, or raise "ttl".';
  return new ForklineError('ERR_RELEASED', message);
}
