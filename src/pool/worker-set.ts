import type { Cancel } from '../base/cancel.js';
import { type ExitReason, ForklineError, ignore, messageOf } from '../base/errors.js';
import { after, now } from '../base/time.js';
import { warn } from '../base/warnings.js';
import { describeWorker } from '../rpc/calls/traits.js';
import { Member } from '../rpc/member.js';
import { because, type Reason } from '../rpc/reason.js';
import { CompileCache } from '../worker/compile-cache.js';
import type { WorkerConfig } from '../worker/config.js';
import { backOff, RestartBudget } from '../worker/restart.js';
import { SlowStarts, StartWarnings } from '../worker/start-warnings.js';
import { drive } from '../worker/steps.js';
import type { Nesting } from './nesting.js';
import { describePool, type Policy } from './options.js';
import { PoolWorker, Slot } from './pool-worker.js';
import type { Counters } from './stats.js';

/** After this many starts fail in a row, the calls that wait get the error. */
const MAX_FAILURES = 3;
/** A start that ends by SIGKILL may not be the source's fault, so it counts as only this fraction of a failure. */
const KILL_WEIGHT = 0.125;
/**
 * A worker that dies this soon, with no call, died young. After repeated young deaths, `min` is no longer kept up. A pool
 * with `handles` only pauses between starts, since its workers may serve a port and never get a call.
 */
const YOUNG_MS = 5000;

/** What the worker set needs from the scheduler. */
export interface WorkerSetOwner {
  /** How many calls wait for any worker. */
  readonly unrouted: number;
  readonly nesting: Nesting;
  /** A slot has a worker that can take calls. */
  fill(slot: Slot): void;
  /** A worker has gone or has left its slot, so a call that waited for it may now be stuck. */
  unblock(): void;
  /** Fails the calls that wait for `slot`, or with no slot those in the shared queue, since no worker is coming. */
  failWaiting(slot: Slot | undefined, error: (member: Member) => unknown): void;
}

/** The life cycle of a pool's workers: how many there are, and what happens when one goes. It never sees a call. */
export class WorkerSet {
  readonly slots: Slot[] = [];
  /** Every worker whose process has not ended, in a slot or not. */
  readonly workers: Set<PoolWorker> = new Set();
  #state: 'opening' | 'open' | 'closed' = 'opening';
  readonly #title: string;
  readonly #warnings: StartWarnings;
  readonly #slowStarts: SlowStarts;
  #hasWarnedOfRetired = false;
  #failures = 0;
  #youngDeaths = 0;
  #cancelRetry: Cancel = ignore;
  #cancelSweep: Cancel | undefined;

  constructor(
    private readonly config: WorkerConfig,
    private readonly policy: Policy,
    private readonly counters: Counters,
    private readonly owner: WorkerSetOwner,
  ) {
    this.#title = describePool(config.settings.name);
    this.#warnings = new StartWarnings(
      `A worker of a ${this.#title} could not start, so the pool has fewer than it should`,
    );
    this.#slowStarts = new SlowStarts(config.settings.name);
    config.output?.mergeLines(() => policy.max > 1);
    this.setSlots(policy.max);
    if (policy.recycles) config.compileCache = CompileCache.for(config.commandLine.env, config.settings);
  }

  /** The workers that are starting or take calls. */
  get active(): PoolWorker[] {
    return this.slots.flatMap((slot) => slot.worker ?? []);
  }

  /** Whether the last start failed. */
  get isFailing(): boolean {
    return this.#failures >= 1;
  }

  /** How many slots take calls, or can be expected to. */
  get usable(): number {
    const isUsable = ({ givenUp, worker }: Slot) =>
      this.isFailing ? worker?.state === 'ready' : !givenUp && worker?.state !== 'leased';
    return this.slots.filter(isUsable).length;
  }

  /** How many are out of service, and kept only by references and streams. */
  get retired(): number {
    return [...this.workers].filter((worker) => worker.isKeptByReferences).length;
  }

  /** Starts this many workers, and resolves when one is ready. Rejects if none starts. */
  async open(count: number): Promise<void> {
    const starts = this.slots.slice(0, count).map((slot) => this.#startIn(slot));
    if (count > 0) await Promise.any(starts).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
    if (this.#state !== 'opening') return;
    this.#state = 'open';
    for (const start of starts) start.catch((error) => this.#state === 'open' && this.#warnings.failed(error));
  }

  /** Starts the workers that `min` and the waiting calls need. With `eager`, one more than they need. */
  scale(eager = false): void {
    this.owner.unblock();
    // A first start that fails ends the pool, so it is not tried again.
    const mayStart = this.#state === 'open' || (this.#state === 'opening' && this.#failures === 0);
    if (!mayStart || this.slots.every((slot) => slot.worker)) return;
    const { min, concurrency } = this.policy;
    const active = this.active;
    const starting = active.filter((worker) => worker.state === 'starting').length;
    const troubled =
      !this.config.settings.handles && (this.#failures >= MAX_FAILURES || this.#youngDeaths >= MAX_FAILURES * min);
    const demand = Math.max(Math.ceil(this.owner.unrouted / concurrency), eager ? 1 : 0);
    // While starts are failing, they are tried one at a time.
    let wanted = Math.min(
      Math.max(troubled ? 0 : Math.min(min - active.length, this.#startable(starting)), demand - starting),
      this.#failures >= 1 ? 1 - starting : Infinity,
    );

    const time = now();
    let wakeAt = Infinity;
    const vacant = this.slots.filter((slot) => !slot.worker && !slot.givenUp);
    for (const slot of [
      ...vacant.filter((slot) => slot.keyed.size > 0),
      ...vacant.filter((slot) => slot.keyed.size === 0).sort((a, b) => a.running - b.running),
    ]) {
      if (slot.keyed.size === 0 && wanted <= 0) break;
      wanted--;
      if (slot.restUntil > time) wakeAt = Math.min(wakeAt, slot.restUntil);
      else this.#startIn(slot).catch(ignore);
    }
    this.#cancelRetry();
    const keepAlive = demand > 0 || vacant.some((slot) => slot.keyed.size > 0);
    this.#cancelRetry = after(wakeAt - time, () => this.scale(), { keepAlive });
  }

  /** Takes a worker out of its slot, to end when it is free. */
  retire(worker: PoolWorker, reason: ExitReason): void {
    if (worker.slot.worker === worker) worker.slot.worker = undefined;
    worker.retire(reason);
    this.scale();
  }

  /** Adds or removes slots, and returns the workers that lost theirs. */
  setSlots(count: number): PoolWorker[] {
    const removed = this.slots.splice(count).flatMap((slot) => slot.worker ?? []);
    while (this.slots.length < count) this.slots.push(new Slot(this.slots.length + 1));
    for (const worker of removed) worker.slot.worker = undefined;
    this.resetFailures();
    return removed;
  }

  /** Forgets past failures, since the user has stepped in. */
  resetFailures(): void {
    const { restart } = this.config.settings;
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
    const worker = this.#launch(slot);
    await worker.started.catch((error) => {
      this.counters.failedStarts++;
      throw error;
    });
    if (worker.state === 'gone') throw await causeOfDeath(worker);
    if (worker.state !== 'starting') return;
    if (!this.slots.includes(slot)) return worker.retire('shutdown');
    const old = slot.worker;
    slot.worker = worker;
    slot.givenUp = undefined;
    old?.retire('reload');
    this.#onReady(worker);
  }

  /** Stops every worker, and starts no more. */
  async close(grace: number): Promise<void> {
    this.#state = 'closed';
    this.#cancelRetry();
    this.#cancelSweep?.();
    for (const slot of this.slots) slot.worker = undefined;
    for (const worker of this.workers) {
      const wasStarting = worker.state === 'starting';
      if (worker.state !== 'gone') worker.state = 'retiring';
      // A worker that is still loading has no work to lose and may never finish, so it gets a second at most.
      void drive(worker.child.stop(wasStarting ? Math.min(grace, 1000) : grace, worker.retiredFor ?? 'shutdown'));
      worker.review();
    }
    this.config.compileCache?.close();
    await Promise.all([...this.workers].map((worker) => worker.ended));
  }

  /**
   * How many empty slots may get a worker that no call waits for. While a retiring worker finishes its calls, its
   * successor starts only on a free core. It would otherwise slow those calls, for calls that may never come.
   */
  #startable(starting: number): number {
    const empty = this.slots.filter((slot) => !slot.worker);
    const finishing = empty.filter((slot) => slot.running > 0).length;
    if (finishing === 0) return empty.length;
    const busy = starting + this.slots.filter((slot) => slot.running > 0).length;
    const freeCores = process.getBuiltinModule('node:os').availableParallelism() - busy;
    return empty.length - finishing + Math.max(0, Math.min(finishing, freeCores));
  }

  #launch(slot: Slot): PoolWorker {
    if (this.#state === 'closed') throw poolShutDown(this.config.settings.name)(Member.self);
    // The worker's socket would otherwise retain the async context of whichever call caused the launch.
    const worker = this.config.context.runInAsyncScope(
      () =>
        new PoolWorker(
          slot,
          this.config,
          this.policy.retries,
          (made) => this.owner.nesting.watcherFor(made),
          (dead) => this.#onDeath(dead),
          () => this.#warnOfRetired(),
        ),
    );
    const unwatch = this.#slowStarts.watch();
    worker.started.then(unwatch, unwatch);
    this.workers.add(worker);
    void worker.ended.then(() => {
      this.workers.delete(worker);
      this.owner.unblock();
    });
    return worker;
  }

  async #startIn(slot: Slot): Promise<void> {
    let worker: PoolWorker | undefined;
    try {
      worker = this.#launch(slot);
      slot.worker = worker;
      await worker.started;
      if (worker.state === 'gone' && slot.worker === worker) throw await causeOfDeath(worker);
    } catch (error) {
      // A launch can throw synchronously inside `scale`. Yield first, so that `scale` is not re-entered.
      await undefined;
      if (slot.worker === worker) this.#startFailed(slot, error);
      throw error;
    }
    if (worker.state === 'starting') this.#onReady(worker);
  }

  #onReady(worker: PoolWorker): void {
    worker.state = 'ready';
    worker.idleSince = now();
    this.#failures = 0;
    this.#slowStarts.calibrate();
    this.#warnings.succeeded();
    this.owner.fill(worker.slot);
    this.scale();
    this.#sweepLater();
  }

  #warnOfRetired(): void {
    if (this.#hasWarnedOfRetired || this.workers.size <= this.policy.max || this.retired <= this.policy.max) return;
    this.#hasWarnedOfRetired = true;
    warn(
      `${this.retired} retired workers of a ${this.#title} of ${this.policy.max} are kept alive by references in their results. ` +
        `release() those${this.config.settings.copies ? '' : ', or use the option "copies" to get class instances as data'}.`,
    );
  }

  #startFailed(slot: Slot, error: unknown): void {
    slot.worker = undefined;
    this.counters.failedStarts++;
    if (this.#state === 'open') this.#warnings.failed(error);
    const wasKilled = error instanceof ForklineError && error.signal === 'SIGKILL';
    this.#failures += wasKilled ? KILL_WEIGHT : 1;
    const restUntil = now() + (this.#failures < 1 ? 0 : backOff(Math.min(this.#failures, 6)));
    for (const other of this.slots) if (!other.worker) other.restUntil = Math.max(other.restUntil, restUntil);
    if (this.#failures >= MAX_FAILURES) {
      this.owner.failWaiting(slot, () => copyOf(error));
      if (this.active.length === 0) this.owner.failWaiting(undefined, () => copyOf(error));
    }
    this.scale();
  }

  #onDeath(worker: PoolWorker): void {
    const { slot } = worker;
    const time = now();
    slot.worker = undefined;
    this.counters.restarts++;
    this.#youngDeaths = worker.calls === 0 && time - worker.idleSince < YOUNG_MS ? this.#youngDeaths + 1 : 0;
    const excess = this.policy.min > 0 ? this.#youngDeaths - MAX_FAILURES * this.policy.min : -1;
    const { handles } = this.config.settings;
    if (excess === 0) {
      const next = handles ? 'after a pause' : 'only for a call';
      const what = `The workers of a ${this.#title} keep dying before their first call, so the next starts ${next}`;
      void causeOfDeath(worker).then((cause) => warn(`${what}: ${messageOf(cause)}`, cause));
    }
    const pause = slot.budget ? slot.budget.spend() : 0;
    if (pause !== undefined) slot.restUntil = time + Math.max(pause, handles && excess >= 0 ? backOff(excess + 1) : 0);
    else {
      const message = `Worker ${describeWorker(worker.child.traits)} died once more than "restart" allows. Find the cause, then call reload().`;
      slot.givenUp = because('ERR_WORKER_EXITED', message);
      warn(message);
      this.owner.failWaiting(slot, slot.givenUp);
      if (this.slots.every((other) => other.givenUp)) this.owner.failWaiting(undefined, slot.givenUp);
    }
    this.scale();
  }

  #sweepLater(): void {
    const { min, idleTimeout } = this.policy;
    if (this.#cancelSweep || this.#state === 'closed' || this.active.length <= min) return;
    const sweep = () => {
      this.#cancelSweep = undefined;
      for (const worker of this.active.reverse()) {
        const expired = worker.isIdle && now() - worker.idleSince >= idleTimeout;
        if (expired && this.active.length > this.policy.min) this.retire(worker, 'idle');
      }
      this.#sweepLater();
    };
    this.#cancelSweep = after(Math.max(5, idleTimeout / 4), sweep, { keepAlive: false });
  }
}

async function causeOfDeath({ child }: PoolWorker): Promise<unknown> {
  await child.ended;
  return child.connection.reason?.(Member.self);
}

/** Each call adds its caller's frames to the error that it gets, so calls cannot share one. */
export function copyOf(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof DOMException) return error;
  const stack = { value: error.stack, writable: true, configurable: true };
  const copy = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error));
  return Object.defineProperties(copy, { ...Object.getOwnPropertyDescriptors(error), stack });
}

export function poolShutDown(name: string | undefined): Reason {
  const message = `The ${describePool(name)} has been shut down. To let waiting calls finish, await drain() first.`;
  return because('ERR_SHUT_DOWN', message);
}
