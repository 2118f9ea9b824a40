import { ForklineError } from '../errors.js';
import { type Request, type Target, timeoutError } from '../rpc/call.js';
import { BATCH_MS, type BatchReply } from '../rpc/each.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { after, now, turn } from '../time.js';
import { kindOf } from '../wire/kinds.js';
import type { Receiver } from '../wire/parcel.js';
import { registry } from '../wire/registry.js';
import type { Recipe } from '../worker/recipe.js';
import { Backlog } from './backlog.js';
import { Crew, type Foreman, POOL_SHUT_DOWN } from './crew.js';
import type { Hand, Slot } from './hand.js';
import { Job, type Outcome } from './job.js';
import { Nesting } from './nesting.js';
import type { Policy } from './options.js';
import { WaitingRoom } from './room.js';
import { Seating } from './seating.js';
import { Tally } from './stats.js';

/** A call that is aborted while it runs has this long to end, as one that watches the signal will, before its worker is replaced. */
const ABORT_PATIENCE_MS = 100;

/** Decides which call runs where, and when. Starting and ending workers is the crew's job. */
export class Scheduler implements Target, Foreman {
  readonly label = 'pool';
  readonly schedules = true;
  readonly receiver: Receiver;
  readonly tally: Tally = new Tally();
  readonly crew: Crew;
  readonly room: WaitingRoom = new WaitingRoom(() => this.#seating.spaces(this.waiting));
  waiting = 0;
  closed = false;
  #running = 0;
  readonly #shared = new Backlog<Job>();
  readonly #seating: Seating;
  readonly nesting: Nesting = new Nesting(
    () => this.crew.hands,
    () => this.#unblock(),
  );
  #isUnblocking = false;
  #drainers: (() => void)[] = [];

  constructor(
    recipe: Recipe,
    private readonly policy: Policy,
  ) {
    this.receiver = recipe.receiver;
    this.crew = new Crew(recipe, policy, this.tally, this);
    this.#seating = new Seating(this.crew.slots, policy);
  }

  get unrouted(): number {
    return this.#shared.size;
  }

  /** How many more calls could run at once, with every worker that the pool may start. */
  get freeSeats(): number {
    const usable = this.crew.slots.filter((slot) => !slot.givenUp && !slot.hand?.leased).length;
    return usable * this.policy.concurrency - this.#running - this.waiting;
  }

  /** Takes a call for any worker, or for `only` that one. */
  send(request: Request, only?: Hand): void {
    if (this.closed) return request.reject(POOL_SHUT_DOWN(request.member));
    const job = new Job(request, only, this.#conclude);
    if (this.policy.retries > 0) request.parcel.kept = true;
    job.since = now();
    request.onCancel = () => this.#cancel(job);
    this.room.claim();
    this.nesting.add(job);
    this.#place(job, false);
  }

  fill(slot: Slot): void {
    // A call that cannot be sent ends as it starts, and a queue of those must not recurse.
    if (slot.filling) return;
    slot.filling = true;
    const { hand } = slot;
    while (hand && slot.hand === hand) {
      this.#fillDirect(hand);
      if (!this.#seating.hasSeat(hand)) break;
      const keyed = slot.keyed.peek();
      const shared = this.#shared.peek();
      const job = keyed && (!shared || keyed.precedes(shared)) ? keyed : shared;
      if (!job || this.#wouldOutlive(hand, job)) break;
      this.#unqueue(job);
      this.#start(job, hand);
    }
    slot.filling = false;
    this.#report();
  }

  /** Takes a worker back from a lease. */
  reinstate(hand: Hand): void {
    hand.leased = false;
    this.#recycleIfDue(hand);
    this.fill(hand.slot);
  }

  #fillDirect(hand: Hand): void {
    if (hand.direct.size === 0 || hand.filling) return;
    hand.filling = true;
    while (hand.direct.size > 0 && hand.running < this.policy.concurrency) {
      const job = hand.direct.peek() as Job;
      this.#unqueue(job);
      this.#start(job, hand);
    }
    hand.filling = false;
  }

  failWaiting(slot: Slot | undefined, error: (member: Member) => unknown): void {
    for (const job of this.#empty(slot?.keyed ?? this.#shared)) this.#fail(job, error(job.member), 'lost');
    this.#report();
  }

  /** Changes the number of slots, and routes the keys that are waiting afresh. */
  resize(count: number): Hand[] {
    const keyed = this.crew.slots.flatMap((slot) => this.#empty(slot.keyed)).sort((a, b) => (a.precedes(b) ? -1 : 1));
    const dismissed = this.crew.setSlots(count);
    for (const job of keyed) this.#place(job, false, true);
    return dismissed;
  }

  /** Resolves when no call is waiting or running. */
  async drain(): Promise<void> {
    if (this.waiting + this.#running > 0) await new Promise<void>((resolve) => this.#drainers.push(resolve));
  }

  close(): void {
    this.closed = true;
    this.room.close(() => POOL_SHUT_DOWN(Member.self));
    const backlogs = [
      this.#shared,
      ...this.crew.slots.map((slot) => slot.keyed),
      ...[...this.crew.hands].map((hand) => hand.direct),
    ];
    for (const job of backlogs.flatMap((backlog) => this.#empty(backlog)))
      this.#fail(job, POOL_SHUT_DOWN(job.member), 'lost');
    this.#report();
  }

  /** Runs a job, or queues it. One that was accepted before is not held to `maxQueue` again. */
  #place(job: Job, ahead: boolean, accepted = ahead): void {
    const { only } = job;
    if (only) {
      if (only.leased || only.running < this.policy.concurrency) return this.#start(job, only);
      return this.#enqueue(job, only.direct, false);
    }
    const key = job.request.options?.key;
    const slot = key === undefined ? undefined : this.#seating.slotFor(key);
    const backlog = slot?.keyed ?? this.#shared;
    const hand = backlog.size > 0 ? undefined : slot ? slot.hand : this.#seating.leastLoaded();
    if (hand && this.#seating.hasSeat(hand) && !this.#wouldOutlive(hand, job)) {
      if (hand.load > hand.running) this.crew.staff(true);
      return this.#start(job, hand);
    }
    const givenUp = slot ? slot.givenUp : this.#seating.everyoneGivenUp();
    if (givenUp) return this.#fail(job, givenUp(job.member), 'lost');
    const { maxQueue } = this.policy;
    // A `map` bounds its own batches.
    if (
      !accepted &&
      job.op !== Type.Each &&
      this.waiting >= maxQueue &&
      this.waiting >= maxQueue + this.#seating.seatsToCome(slot)
    ) {
      const message = `The pool's queue is full, at ${maxQueue} calls. Await room() before a call, or raise "maxQueue".`;
      job.state = 'over';
      return job.request.reject(new ForklineError('ERR_QUEUE_FULL', message, { method: job.member.name }));
    }
    this.#enqueue(job, backlog, ahead);
    this.crew.staff();
  }

  #start(job: Job, hand: Hand): void {
    if (job.isLease) {
      job.state = 'over';
      hand.leased = true;
      hand.pins++;
      return job.request.resolve(hand);
    }
    const time = now();
    this.tally.waitTime.record(time - job.since);
    job.since = time;
    job.state = 'running';
    job.hand = hand;
    job.attempts++;
    hand.calls += job.calls;
    this.#count(job, hand, 1);
    const timeout = job.request.options?.timeout ?? this.policy.timeout;
    if (timeout !== Infinity) {
      // The last item of a batch may start this late.
      job.cancelTimer = after(timeout + (job.calls > 1 ? BATCH_MS : 0), () => {
        job.request.reject(timeoutError(job.member, timeout));
        this.#abandon(job, hand);
      });
    }
    hand.child.connection.peer.send(job);
    this.#recycleIfDue(hand);
  }

  readonly #conclude = (job: Job, outcome: Outcome, value: unknown): void => {
    const hand = job.hand as Hand;
    const wasStuck = job.state === 'stuck';
    job.state = 'over';
    job.cancelTimer?.();
    hand.idleSince = now();
    this.#recycleIfDue(hand);
    if (wasStuck) hand.stuck--;
    else {
      this.#count(job, hand, -1);
      this.tally.runTime.record(hand.idleSince - job.since);
      this.#deliver(job, outcome, value);
    }
    this.#vacate(hand);
  };

  #deliver(job: Job, outcome: Outcome, value: unknown): void {
    if (outcome === 'lost' && this.#mayRetry(job)) {
      job.since = now();
      return this.#place(job, true);
    }
    if (outcome !== 'returned' || job.settled) return this.#fail(job, value, outcome);
    const failed = job.op === Type.Each && (value as BatchReply)[1] ? 1 : 0;
    this.tally.completed += job.op === Type.Each ? (value as BatchReply).length - 2 - failed : 1;
    this.tally.failed += failed;
    job.request.resolve(value);
  }

  #mayRetry({ attempts, only, settled, parcel }: Job): boolean {
    // Part of a stream has been read, and the second run would silently miss it.
    const isStream = (link: object) =>
      !registry.proxies.has(link) && (Symbol.asyncIterator in link || kindOf(link) === 'stream');
    return attempts <= this.policy.retries && !only && !settled && !this.closed && !parcel.links.some(isStream);
  }

  #cancel(job: Job): void {
    const { hand, request } = job;
    if (job.state === 'waiting') {
      this.#unqueue(job);
      job.state = 'over';
      if (request.options?.signal?.aborted) this.tally.failed++;
      this.#report();
    } else if (job.state === 'running' && hand && request.options?.signal?.aborted) {
      job.cancelTimer?.();
      job.cancelTimer = after(ABORT_PATIENCE_MS, () => this.#abandon(job, hand));
    }
  }

  /** Gives up on a call that is still running, and so on its worker. */
  #abandon(job: Job, hand: Hand): void {
    job.state = 'stuck';
    hand.stuck++;
    this.#count(job, hand, -1);
    this.tally.failed++;
    this.tally.runTime.record(now() - job.since);
    if (hand.state === 'ready') this.tally.restarts++;
    this.crew.dismiss(hand);
    this.#vacate(hand);
  }

  #vacate(hand: Hand): void {
    this.#fillDirect(hand);
    hand.review();
    this.fill(hand.slot);
  }

  #count(job: Job, hand: Hand, change: 1 | -1): void {
    this.#running += change;
    hand.running += change;
    if (change === 1) this.nesting.started(job);
    else this.nesting.ended(job);
    if (!job.only) hand.slot.running += change;
  }

  /** `lost` tells whoever made the request that the pool failed it, and not the method. */
  #fail(job: Job, error: unknown, outcome: Outcome): void {
    job.state = 'over';
    this.tally.failed++;
    if (outcome === 'lost') job.request.lose(error);
    else job.request.reject(error);
  }

  #enqueue(job: Job, backlog: Backlog<Job>, ahead: boolean): void {
    job.state = 'waiting';
    job.backlog = backlog;
    backlog.add(job, ahead);
    this.waiting++;
  }

  #unqueue(job: Job): void {
    job.backlog?.remove(job);
    job.backlog = undefined;
    this.waiting--;
  }

  #empty(backlog: Backlog<Job>): Job[] {
    const jobs: Job[] = [];
    for (let job = backlog.peek(); job; job = backlog.peek()) {
      this.#unqueue(job);
      jobs.push(job);
    }
    return jobs;
  }

  /** Lets a nested call run, or fails it, if the pool would otherwise wait for itself. */
  #unblock(): void {
    if (this.nesting.isEmpty || this.#isUnblocking) return;
    this.#isUnblocking = true;
    // After this turn, so that all the calls and answers that it brings are counted.
    void turn().then(() => {
      this.#isUnblocking = false;
      const [job, hand] = this.nesting.findStuck((waiting) => this.#workerFor(waiting)) ?? [];
      if (!job || !hand) return;
      this.#unqueue(job);
      if (!job.isLease) this.#start(job, hand);
      else {
        const message = 'A callback asked for a lease while every worker waits for a callback. Take the lease first.';
        this.#fail(job, new ForklineError('ERR_QUEUE_FULL', message), 'lost');
      }
      this.#report();
    });
  }

  /** The one worker that can take a job, if no other can. */
  #workerFor({ only, request }: Job): Hand | undefined {
    const key = request.options?.key;
    return only ?? (key === undefined ? undefined : this.#seating.slotFor(key).hand);
  }

  #report(): void {
    this.#unblock();
    this.room.admit();
    if (this.#drainers.length > 0 && this.waiting + this.#running === 0)
      for (const wake of this.#drainers.splice(0)) wake();
  }

  #recycleIfDue(hand: Hand): void {
    const due = hand.calls >= this.policy.maxCalls || hand.child.connection.outbox.gauge >= this.policy.maxHeapMb;
    if (due && hand.state === 'ready' && !hand.leased) this.crew.dismiss(hand);
  }

  /** Dismisses a worker for which this batch would be more calls than `recycle` allows. */
  #wouldOutlive(hand: Hand, job: Job): boolean {
    if (hand.calls === 0 || hand.calls + job.calls <= this.policy.maxCalls) return false;
    this.crew.dismiss(hand);
    return true;
  }
}
