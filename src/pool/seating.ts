import type { Reason } from '../rpc/connection.js';
import type { Hand, Slot } from './hand.js';
import { HashRing } from './hash-ring.js';
import type { Policy } from './options.js';

/** Says where a call could run, and how many more would fit. It changes nothing. */
export class Seating {
  #ring: HashRing<number> | undefined;
  #ringSize = 0;

  constructor(
    private readonly slots: readonly Slot[],
    private readonly policy: Policy,
  ) {}

  hasSeat(hand: Hand): boolean {
    return this.#seatsOn(hand) > 0;
  }

  leastLoaded(): Hand | undefined {
    let best: Hand | undefined;
    for (const { hand } of this.slots) {
      if (!hand || !this.hasSeat(hand)) continue;
      if (hand.load === 0) return hand;
      if (!best || hand.load < best.load) best = hand;
    }
    return best;
  }

  slotFor(key: string | number): Slot {
    const { slots } = this;
    if (this.#ringSize !== slots.length) {
      this.#ring = slots.reduce((ring, _, index) => ring.add(index), new HashRing<number>());
      this.#ringSize = slots.length;
    }
    return slots[this.#ring?.find(key) as number] as Slot;
  }

  everyoneGivenUp(): Reason | undefined {
    return this.slots.every((slot) => slot.givenUp) ? this.slots[0]?.givenUp : undefined;
  }

  /** A call that waits only for its worker to start does not count against `maxQueue`. */
  seatsToCome(only?: Slot): number {
    const coming = (only ? [only] : this.slots).filter((slot) => !slot.givenUp && slot.hand?.state !== 'ready');
    return coming.reduce((sum, slot) => sum + Math.max(0, this.policy.concurrency - slot.running), 0);
  }

  /** How many more calls `maxQueue` is sure to let in. */
  spaces(waiting: number): number {
    const { maxQueue } = this.policy;
    // A seat elsewhere is of no use to a call with a key, so seats count only where there is no queue at all.
    if (maxQueue > 0) return maxQueue - waiting;
    // No seat is coming, and the call will say why.
    if (this.everyoneGivenUp()) return Infinity;
    const free = this.slots.reduce((sum, { hand }) => sum + (hand ? this.#seatsOn(hand) : 0), 0);
    return free + Math.max(0, this.seatsToCome() - waiting);
  }

  #seatsOn(hand: Hand): number {
    if (hand.state !== 'ready' || hand.leased) return 0;
    return Math.max(0, this.policy.concurrency - Math.max(hand.running, hand.slot.running));
  }
}
