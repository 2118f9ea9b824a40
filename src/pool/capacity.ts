import type { Reason } from '../rpc/reason.js';
import { HashRing } from './hash-ring.js';
import type { Policy } from './options.js';
import type { PoolWorker, Slot } from './pool-worker.js';

/** Says where a call could run, and how many more would fit. It changes nothing. */
export class Capacity {
  #ring: HashRing<number> | undefined;
  #ringSize = 0;

  constructor(
    private readonly slots: readonly Slot[],
    private readonly policy: Policy,
  ) {}

  hasCapacity(worker: PoolWorker): boolean {
    return this.#capacityOf(worker) > 0;
  }

  leastLoaded(): PoolWorker | undefined {
    let best: PoolWorker | undefined;
    for (const { worker } of this.slots) {
      if (!worker || !this.hasCapacity(worker)) continue;
      if (worker.load === 0) return worker;
      if (!best || worker.load < best.load) best = worker;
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
  capacityToCome(only?: Slot): number {
    const coming = (only ? [only] : this.slots).filter((slot) => !slot.givenUp && !slot.worker?.isInService);
    return coming.reduce((sum, slot) => sum + Math.max(0, this.policy.concurrency - slot.running), 0);
  }

  /** How many more calls `maxQueue` is sure to let in. */
  spaces(waiting: number): number {
    const { maxQueue } = this.policy;
    // A call with a key cannot use another worker's capacity, so free capacity counts only when `maxQueue` is 0.
    if (maxQueue > 0) return maxQueue - waiting;
    // Every slot has been given up. Let the caller go on, so that its call rejects with the reason.
    if (this.everyoneGivenUp()) return Infinity;
    const free = this.slots.reduce((sum, { worker }) => sum + (worker ? this.#capacityOf(worker) : 0), 0);
    return free + Math.max(0, this.capacityToCome() - waiting);
  }

  #capacityOf(worker: PoolWorker): number {
    if (worker.state !== 'ready') return 0;
    return Math.max(0, this.policy.concurrency - Math.max(worker.running, worker.slot.running));
  }
}
