import { ForklineError } from '../base/errors.js';
import { now, turn } from '../base/time.js';
import type { Request, Target } from '../rpc/calls/call.js';
import type { Traits } from '../rpc/calls/traits.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import type { Reason } from '../rpc/reason.js';
import type { Receiver } from '../wire/parcel.js';
import { traitsOf, type WorkerConfig } from '../worker/config.js';
import { Backpressure } from './backpressure.js';
import { CallQueue } from './call-queue.js';
import { Capacity } from './capacity.js';
import { Nesting } from './nesting.js';
import type { Policy } from './options.js';
import { PoolCall } from './pool-call.js';
import type { PoolWorker, Slot } from './pool-worker.js';
import { Runner, type RunnerOwner } from './runner.js';
import { Counters } from './stats.js';
import { WorkerSet, type WorkerSetOwner } from './worker-set.js';

/** Decides which call runs where, and when. The runner sees it through, and the worker set starts and ends workers. */
export class Scheduler implements Target, WorkerSetOwner, RunnerOwner {
  readonly label = 'pool';
  readonly schedules = true;
  readonly isOwnChild = true;
  readonly receiver: Receiver;
  readonly traits: Traits;
  readonly counters: Counters = new Counters();
  readonly workerSet: WorkerSet;
  readonly backpressure: Backpressure = new Backpressure(() => this.#capacity.spaces(this.waiting));
  /** How many calls are in the queue. Those of broadcasts do not count. */
  waiting = 0;
  /** Why calls are refused, once the pool has ended. */
  reason: Reason | undefined;
  readonly #runner: Runner;
  readonly #shared = new CallQueue<PoolCall<PoolWorker>>();
  readonly #capacity: Capacity;
  readonly nesting: Nesting = new Nesting(
    () => this.workerSet.workers,
    () => this.unblock(),
    () => this.waiting,
  );
  /** Guards against recursion: a call that cannot be sent ends synchronously, which would start the next call. */
  readonly #fillingDirect = new Set<PoolWorker>();
  #isUnblocking = false;
  #drainers: (() => void)[] = [];

  constructor(
    config: WorkerConfig,
    private readonly policy: Policy,
  ) {
    this.receiver = config.receiver;
    this.traits = traitsOf(config);
    this.#runner = new Runner(policy, this);
    this.workerSet = new WorkerSet(config, policy, this.counters, this);
    this.#capacity = new Capacity(this.workerSet.slots, policy);
  }

  get closed(): boolean {
    return this.reason !== undefined;
  }

  get unrouted(): number {
    return this.#shared.size;
  }

  /** How many more calls could run at once. Workers that have yet to start count too, unless starts are failing. */
  get freeCapacity(): number {
    return this.workerSet.usable * this.policy.concurrency - this.#runner.running - this.waiting;
  }

  /** Takes a call for any worker, or for `only` that one. A lease's calls do not wait for `concurrency`. */
  send(request: Request, only?: PoolWorker, isOfLease = false): void {
    if (this.reason) return request.reject(this.reason(request.member));
    const call = new PoolCall(request, only, !only || isOfLease, this.#runner.conclude);
    if (this.policy.retries > 0) request.parcel.kept = true;
    call.since = now();
    request.onCancel = () => this.#cancel(call);
    if (request.op === Type.Each) request.onAwait = () => void (call.state === 'waiting' && this.nesting.add(call));
    if (call.isWork) this.backpressure.claim();
    this.nesting.add(call);
    if (only && isOfLease) this.#start(call, only);
    else this.#place(call, false);
  }

  fill(slot: Slot): void {
    // Guards against recursion: a call that cannot be sent ends synchronously, which calls `fill` again.
    if (slot.filling) return;
    slot.filling = true;
    const { worker } = slot;
    while (worker && slot.worker === worker) {
      this.#fillDirect(worker);
      if (!this.#capacity.hasCapacity(worker)) break;
      const keyed = slot.keyed.peek();
      const shared = this.#shared.peek();
      const call = keyed && (!shared || keyed.precedes(shared)) ? keyed : shared;
      if (!call || this.#wouldOutlive(worker, call)) break;
      this.#unqueue(call);
      this.#start(call, worker);
    }
    slot.filling = false;
    this.#report();
  }

  /** Takes a worker back from a lease. */
  reinstate(worker: PoolWorker): void {
    if (worker.state === 'leased') worker.state = 'ready';
    this.#runner.recycleIfDue(worker);
    this.fill(worker.slot);
  }

  #fillDirect(worker: PoolWorker): void {
    if (worker.direct.size === 0 || this.#fillingDirect.has(worker)) return;
    this.#fillingDirect.add(worker);
    while (worker.direct.size > 0 && worker.running < this.policy.concurrency) {
      const call = worker.direct.peek() as PoolCall<PoolWorker>;
      this.#unqueue(call);
      this.#start(call, worker);
    }
    this.#fillingDirect.delete(worker);
  }

  failWaiting(slot: Slot | undefined, error: (member: Member) => unknown): void {
    for (const call of this.#empty(slot?.keyed ?? this.#shared)) this.#runner.fail(call, error(call.member), 'lost');
    this.#report();
  }

  /** Changes the number of slots, and routes the keys that are waiting afresh. */
  resize(count: number): PoolWorker[] {
    const keyed = this.workerSet.slots
      .flatMap((slot) => this.#empty(slot.keyed))
      .sort((a, b) => (a.precedes(b) ? -1 : 1));
    const removed = this.workerSet.setSlots(count);
    for (const call of keyed) this.#place(call, false, true);
    this.unblock();
    return removed;
  }

  /** Resolves when no call is waiting or running. */
  async drain(): Promise<void> {
    if (this.waiting + this.#runner.running > 0) await new Promise<void>((resolve) => this.#drainers.push(resolve));
  }

  close(given: Reason): void {
    const reason = (this.reason ??= given);
    this.backpressure.close(() => reason(Member.self));
    const queues = [
      this.#shared,
      ...this.workerSet.slots.map((slot) => slot.keyed),
      ...[...this.workerSet.workers].map((worker) => worker.direct),
    ];
    for (const call of queues.flatMap((queue) => this.#empty(queue)))
      this.#runner.fail(call, reason(call.member), 'lost');
    this.#report();
  }

  /** Runs a call, or queues it. A call that was accepted before is not checked against `maxQueue` again. */
  #place(call: PoolCall<PoolWorker>, ahead: boolean, accepted = ahead): void {
    const { only } = call;
    if (only) {
      if (only.state === 'leased' || only.running < this.policy.concurrency) return this.#start(call, only);
      return this.#enqueue(call, only.direct, false);
    }
    const key = call.request.options?.key;
    const slot = key === undefined ? undefined : this.#capacity.slotFor(key);
    const queue = slot?.keyed ?? this.#shared;
    const worker = queue.size > 0 ? undefined : slot ? slot.worker : this.#capacity.leastLoaded();
    if (worker && this.#capacity.hasCapacity(worker) && !this.#wouldOutlive(worker, call)) {
      if (worker.load > worker.running) this.workerSet.scale(true);
      return this.#start(call, worker);
    }
    const givenUp = slot ? slot.givenUp : this.#capacity.everyoneGivenUp();
    if (givenUp) return this.#runner.fail(call, givenUp(call.member), 'lost');
    const { maxQueue } = this.policy;
    // A `map` bounds its own batches.
    if (
      !accepted &&
      call.op !== Type.Each &&
      this.waiting >= maxQueue &&
      this.waiting >= maxQueue + this.#capacity.capacityToCome(slot)
    ) {
      const { name } = this.traits;
      const message = `${name ? `In "${name}", the` : 'The'} pool's queue is full, at ${maxQueue} calls. Await room() before a call, or raise "maxQueue".`;
      call.state = 'over';
      return call.request.reject(new ForklineError('ERR_QUEUE_FULL', message, { method: call.member.name }));
    }
    this.#enqueue(call, queue, ahead);
    this.workerSet.scale();
  }

  #start(call: PoolCall<PoolWorker>, worker: PoolWorker): void {
    if (call.isLease) {
      call.state = 'over';
      worker.state = 'leased';
      worker.pins++;
      return call.request.resolve(worker);
    }
    this.#runner.start(call, worker);
  }

  retry(call: PoolCall<PoolWorker>): void {
    call.since = now();
    this.#place(call, true);
  }

  #cancel(call: PoolCall<PoolWorker>): void {
    const { worker, request } = call;
    if (call.state === 'waiting') {
      this.#unqueue(call);
      call.state = 'over';
      if (request.options?.signal?.aborted && call.isWork) this.counters.failed++;
      this.#report();
    } else if (call.state === 'running' && worker && request.options?.signal?.aborted) this.#runner.abort(call, worker);
  }

  vacate(worker: PoolWorker): void {
    this.#fillDirect(worker);
    worker.review();
    this.fill(worker.slot);
    if (!worker.slot.worker) this.workerSet.scale();
  }

  #enqueue(call: PoolCall<PoolWorker>, queue: CallQueue<PoolCall<PoolWorker>>, ahead: boolean): void {
    call.state = 'waiting';
    call.queue = queue;
    queue.add(call, ahead);
    if (call.isWork) this.waiting++;
  }

  #unqueue(call: PoolCall<PoolWorker>): void {
    call.queue?.remove(call);
    call.queue = undefined;
    if (call.isWork) this.waiting--;
  }

  #empty(queue: CallQueue<PoolCall<PoolWorker>>): PoolCall<PoolWorker>[] {
    const calls: PoolCall<PoolWorker>[] = [];
    for (let call = queue.peek(); call; call = queue.peek()) {
      this.#unqueue(call);
      calls.push(call);
    }
    return calls;
  }

  /** Lets a nested call run, or fails it, if the pool would otherwise wait for itself. */
  unblock(): void {
    if (this.nesting.isEmpty || this.#isUnblocking) return;
    this.#isUnblocking = true;
    // Wait for the end of this event loop turn, so that all its calls and answers are counted.
    void turn().then(() => {
      this.#isUnblocking = false;
      const [call, worker] = this.nesting.findStuck((waiting) => this.#workerFor(waiting)) ?? [];
      if (!call || !worker) return;
      this.#unqueue(call);
      if (!call.isLease) this.#start(call, worker);
      else {
        const message = 'A callback asked for a lease while every worker waits for a callback. Take the lease first.';
        this.#runner.fail(call, new ForklineError('ERR_QUEUE_FULL', message), 'lost');
      }
      this.#report();
    });
  }

  /** The one worker that can take a call, if no other can. */
  #workerFor({ only, request }: PoolCall<PoolWorker>): PoolWorker | undefined {
    const key = request.options?.key;
    return only ?? (key === undefined ? undefined : this.#capacity.slotFor(key).worker);
  }

  #report(): void {
    this.unblock();
    this.backpressure.admit();
    if (this.#drainers.length > 0 && this.waiting + this.#runner.running === 0)
      for (const wake of this.#drainers.splice(0)) wake();
  }

  /** Retires the worker, and returns true, if this batch would take it past `recycle.calls`. */
  #wouldOutlive(worker: PoolWorker, call: PoolCall<PoolWorker>): boolean {
    if (worker.calls === 0 || worker.calls + call.calls <= this.policy.maxCalls) return false;
    this.workerSet.retire(worker, 'recycle');
    return true;
  }
}
