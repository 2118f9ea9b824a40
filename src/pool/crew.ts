import { ForklineError, ignore, messageOf } from '../errors.js';
import { because, type Reason } from '../rpc/connection.js';
import { Member } from '../rpc/member.js';
import { after, type Cancel, now } from '../time.js';
import type { Recipe } from '../worker/recipe.js';
import { backOff, RestartBudget } from '../worker/restart.js';
import { StartWarnings, warn } from '../worker/warnings.js';
import { Hand, Slot } from './hand.js';
import type { Nesting } from './nesting.js';
import type { Policy } from './options.js';
import type { Tally } from './stats.js';

/** After this many starts fail in a row, the calls that wait get the error. */
const MAX_FAILURES = 3;
/** A start that is killed from outside says less about the source, and counts as this much of a failure. */
const KILL_WEIGHT = 0.125;
/** A worker that dies younger than this, never having been called, is not replaced for ever just to keep `min`. */
const YOUNG_MS = 5000;

/** What the crew needs from the scheduler. */
export interface Foreman {
  /** How many calls wait for any worker. */
  readonly unrouted: number;
  readonly nesting: Nesting;
  /** A slot has a worker that can take calls. */
  fill(slot: Slot): void;
  /** No worker is coming for this slot's calls, or with no slot for anybody's. */
  failWaiting(slot: Slot | undefined, error: (member: Member) => unknown): void;
}

/** The life cycle of a pool's workers: how many there are, and what happens when one goes. It never sees a call. */
export class Crew {
  readonly slots: Slot[] = [];
  /** Every worker whose process has not ended, in a slot or not. */
  readonly hands: Set<Hand> = new Set();
  #state: 'opening' | 'open' | 'closed' = 'opening';
  readonly #warnings = new StartWarnings('A worker of a pool could not start, so the pool has fewer than it should');
  #failures = 0;
  #youngDeaths = 0;
  #cancelRetry: Cancel = ignore;
  #cancelSweep: Cancel | undefined;

  constructor(
    private readonly recipe: Recipe,
    private readonly policy: Policy,
    private readonly tally: Tally,
    private readonly foreman: Foreman,
  ) {
    this.setSlots(policy.max);
  }

  /** The workers that are starting or take calls. */
  get active(): Hand[] {
    return this.slots.flatMap((slot) => slot.hand ?? []);
  }

  /** Starts the first workers, and resolves when one is ready. Rejects if none starts. */
  async open(): Promise<void> {
    const starts = this.slots.slice(0, Math.max(1, this.policy.min)).map((slot) => this.#hire(slot));
    await Promise.any(starts).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
    if (this.#state !== 'opening') return;
    this.#state = 'open';
    for (const start of starts) start.catch((error) => this.#state === 'open' && this.#warnings.failed(error));
  }

  /** Starts the workers that `min` and the waiting calls need. With `eager`, one more than they need. */
  staff(eager = false): void {
    if (this.#state !== 'open' || this.slots.every((slot) => slot.hand)) return;
    const { min, concurrency } = this.policy;
    const active = this.active;
    const starting = active.filter((hand) => hand.state === 'starting').length;
    const troubled = this.#failures >= MAX_FAILURES || this.#youngDeaths >= MAX_FAILURES * min;
    const demand = Math.max(Math.ceil(this.foreman.unrouted / concurrency), eager ? 1 : 0);
    // While starts are failing, they are tried one at a time.
    let wanted = Math.min(
      Math.max(troubled ? 0 : min - active.length, demand - starting),
      this.#failures >= 1 ? 1 - starting : Infinity,
    );

    const time = now();
    let wakeAt = Infinity;
    const vacant = this.slots.filter((slot) => !slot.hand && !slot.givenUp);
    for (const slot of [
      ...vacant.filter((slot) => slot.keyed.size > 0),
      ...vacant.filter((slot) => slot.keyed.size === 0),
    ]) {
      if (slot.keyed.size === 0 && wanted <= 0) break;
      wanted--;
      if (slot.restUntil > time) wakeAt = Math.min(wakeAt, slot.restUntil);
      else this.#hire(slot).catch(ignore);
    }
    this.#cancelRetry();
    const keepAlive = demand > 0 || vacant.some((slot) => slot.keyed.size > 0);
    this.#cancelRetry = after(wakeAt - time, () => this.staff(), { keepAlive });
  }

  /** Takes a worker out of its slot, to end when it is free. */
  dismiss(hand: Hand): void {
    if (hand.slot.hand === hand) hand.slot.hand = undefined;
    hand.retire();
    this.staff();
  }

  /** Adds or removes slots, and returns the workers that lost theirs. */
  setSlots(count: number): Hand[] {
    const dismissed = this.slots.splice(count).flatMap((slot) => slot.hand ?? []);
    while (this.slots.length < count) this.slots.push(new Slot());
    for (const hand of dismissed) hand.slot.hand = undefined;
    this.forgive();
    return dismissed;
  }

  /** Forgets past failures, since the user has stepped in. */
  forgive(): void {
    const { restart } = this.recipe.settings;
    this.#failures = 0;
    this.#youngDeaths = 0;
    for (const slot of this.slots) {
      slot.budget = restart ? new RestartBudget(restart) : undefined;
      slot.givenUp = undefined;
      slot.restUntil = 0;
    }
  }

  /** Starts a slot's next worker before its present one goes. If the new one fails, the old one stays. */
  async replace(slot: Slot): Promise<void> {
    const hand = this.#launch(slot);
    await hand.started.catch((error) => {
      this.tally.failedStarts++;
      throw error;
    });
    if (hand.state === 'gone') throw await causeOfDeath(hand);
    if (hand.state !== 'starting') return;
    if (!this.slots.includes(slot)) return hand.retire();
    const old = slot.hand;
    slot.hand = hand;
    slot.givenUp = undefined;
    old?.retire();
    this.#welcome(hand);
  }

  /** Stops every worker, and starts no more. */
  async close(grace: number): Promise<void> {
    this.#state = 'closed';
    this.#cancelRetry();
    this.#cancelSweep?.();
    for (const slot of this.slots) slot.hand = undefined;
    for (const hand of this.hands) {
      const wasStarting = hand.state === 'starting';
      if (hand.state !== 'gone') hand.state = 'retiring';
      // One that is still loading has done no work, and may be loading for ever.
      void hand.child.stop(wasStarting ? Math.min(grace, 1000) : grace);
      hand.review();
    }
    await Promise.all([...this.hands].map((hand) => hand.ended));
  }

  #launch(slot: Slot): Hand {
    if (this.#state === 'closed') throw POOL_SHUT_DOWN(Member.self);
    const hand = new Hand(slot, this.recipe, this.foreman.nesting, (dead) => this.#bury(dead));
    this.hands.add(hand);
    void hand.ended.then(() => this.hands.delete(hand));
    return hand;
  }

  async #hire(slot: Slot): Promise<void> {
    let hand: Hand | undefined;
    try {
      hand = this.#launch(slot);
      slot.hand = hand;
      await hand.started;
      if (hand.state === 'gone' && slot.hand === hand) throw await causeOfDeath(hand);
    } catch (error) {
      // A launch can fail at once, in the middle of `staff`.
      await undefined;
      if (slot.hand === hand) this.#startFailed(slot, error);
      throw error;
    }
    if (hand.state === 'starting') this.#welcome(hand);
  }

  #welcome(hand: Hand): void {
    hand.state = 'ready';
    hand.idleSince = now();
    this.#failures = 0;
    this.#warnings.succeeded();
    this.foreman.fill(hand.slot);
    this.staff();
    this.#sweepLater();
  }

  #startFailed(slot: Slot, error: unknown): void {
    slot.hand = undefined;
    this.tally.failedStarts++;
    if (this.#state === 'open') this.#warnings.failed(error);
    const wasKilled = error instanceof ForklineError && error.signal === 'SIGKILL';
    this.#failures += wasKilled ? KILL_WEIGHT : 1;
    const restUntil = now() + (this.#failures < 1 ? 0 : backOff(Math.min(this.#failures, 6)));
    for (const other of this.slots) if (!other.hand) other.restUntil = Math.max(other.restUntil, restUntil);
    if (this.#failures >= MAX_FAILURES) {
      this.foreman.failWaiting(slot, () => copyOf(error));
      if (this.active.length === 0) this.foreman.failWaiting(undefined, () => copyOf(error));
    }
    this.staff();
  }

  #bury(hand: Hand): void {
    const { slot } = hand;
    const time = now();
    slot.hand = undefined;
    this.tally.restarts++;
    this.#youngDeaths = hand.calls === 0 && time - hand.idleSince < YOUNG_MS ? this.#youngDeaths + 1 : 0;
    if (this.#youngDeaths === MAX_FAILURES * this.policy.min && this.#youngDeaths > 0) {
      const what = "A pool's workers keep dying before their first call, so the next starts only for a call";
      void causeOfDeath(hand).then((cause) => warn(`${what}: ${messageOf(cause)}`, cause));
    }
    const pause = slot.budget ? slot.budget.spend() : 0;
    if (pause !== undefined) slot.restUntil = time + pause;
    else {
      const message = `Worker ${hand.child.pid} died once more than "restart" allows. Find the cause, then call reload().`;
      slot.givenUp = because('ERR_WORKER_EXITED', message);
      warn(message);
      this.foreman.failWaiting(slot, slot.givenUp);
      if (this.slots.every((other) => other.givenUp)) this.foreman.failWaiting(undefined, slot.givenUp);
    }
    this.staff();
  }

  #sweepLater(): void {
    const { min, idleTimeout } = this.policy;
    if (this.#cancelSweep || this.#state === 'closed' || this.active.length <= min) return;
    const sweep = () => {
      this.#cancelSweep = undefined;
      for (const hand of this.active.reverse()) {
        const expired = hand.state === 'ready' && hand.unused && now() - hand.idleSince >= idleTimeout;
        if (expired && this.active.length > this.policy.min) this.dismiss(hand);
      }
      this.#sweepLater();
    };
    this.#cancelSweep = after(Math.max(5, idleTimeout / 4), sweep, { keepAlive: false });
  }
}

async function causeOfDeath({ child }: Hand): Promise<unknown> {
  await child.ended;
  return child.connection.reason?.(Member.self);
}

/** Each call adds its caller's frames to the error that it gets, so calls cannot share one. */
function copyOf(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof DOMException) return error;
  const stack = { value: error.stack, writable: true, configurable: true };
  const copy = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error));
  return Object.defineProperties(copy, { ...Object.getOwnPropertyDescriptors(error), stack });
}

export const POOL_SHUT_DOWN: Reason = because(
  'ERR_SHUT_DOWN',
  'The pool has been shut down. To let waiting calls finish, await drain() first.',
);
