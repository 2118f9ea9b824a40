// A call that awaits a callback, which calls the same pool, keeps its place meanwhile. Once every place is held like
// that the nested calls could never run, so one at a time is let in beside the call that waits for it.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallbackWatcher } from '../rpc/connection.js';
import { isThenable } from '../rpc/reach.js';
import type { Hand } from './hand.js';
import type { Job } from './job.js';

/** A piece of the caller's code that a worker has set off. */
interface Callback {
  readonly hand: Hand;
  /** The callback, of any pool, that made the call which this one serves. */
  readonly outer: Callback | undefined;
  state: 'running' | 'awaited' | 'over';
  /** Its calls on the pool, until they are seen to have ended. */
  readonly jobs: Set<Job>;
}

/** Made at the first callback, because on Node 20 it slows every promise in the process. */
let storage: AsyncLocalStorage<Callback> | undefined;

/** The nested calls of one pool. */
export class Nesting {
  /** The callbacks that are awaited, and have called the pool. */
  readonly #blocking = new Set<Callback>();
  readonly #makers = new WeakMap<Job, Callback>();
  readonly #running = new Set<Job>();

  constructor(
    private readonly hands: () => ReadonlySet<Hand>,
    private readonly onBlocked: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.#blocking.size === 0;
  }

  watcherFor(hand: Hand): CallbackWatcher {
    const byId = new Map<number | undefined, Callback>();
    const run = <T>(task: () => T, id?: number): T => {
      storage ??= new AsyncLocalStorage();
      const outer = innermost(storage.getStore(), () => true);
      const callback: Callback = { hand, outer, state: id === undefined ? 'awaited' : 'running', jobs: new Set() };
      const end = () => {
        callback.state = 'over';
        byId.delete(id);
        if (this.#blocking.delete(callback)) this.onBlocked();
      };
      let isPending = false;
      try {
        const result = storage.run(callback, task);
        isPending = isThenable(result);
        if (!isPending) return result;
        byId.set(id, callback);
        return Promise.resolve(result).finally(end) as T;
      } finally {
        if (!isPending) end();
      }
    };
    const awaited = (id: number) => {
      const callback = byId.get(id);
      if (!callback) return;
      callback.state = 'awaited';
      if (callback.jobs.size > 0) this.#block(callback);
    };
    return { run, awaited };
  }

  /** Call as a job is made. */
  add(job: Job): void {
    const callback = storage && this.#ownAround(storage.getStore());
    if (!callback) return;
    this.#makers.set(job, callback);
    forgetEnded(callback.jobs);
    callback.jobs.add(job);
    if (callback.state === 'awaited') this.#block(callback);
  }

  started(job: Job): void {
    if (storage && this.#makers.has(job)) this.#running.add(job);
  }

  ended(job: Job): void {
    if (storage) this.#running.delete(job);
  }

  /** A waiting job that nothing would ever make room for, and the worker that should take it anyway. */
  findStuck(workerFor: (job: Job) => Hand | undefined): [Job, Hand] | undefined {
    for (const callback of this.#blocking) if (forgetEnded(callback.jobs) === 0) this.#blocking.delete(callback);
    const working = new Set([...this.hands()].filter((hand) => this.#isWorking(hand)));
    // The latest first, so that a recursion goes deep and not wide.
    for (const callback of [...this.#blocking].reverse()) {
      const job = firstWaiting(callback.jobs);
      if (!job || callback.hand.state === 'gone') continue;
      const needed = workerFor(job);
      if (working.size === 0) return [job, needed ?? callback.hand];
      if (needed && !working.has(needed) && innermost(callback, ({ hand }) => hand === needed)) return [job, needed];
    }
    return undefined;
  }

  /** Whether it has a call that no callback accounts for. Calls and callbacks are matched by who made the call. */
  #isWorking(hand: Hand): boolean {
    const calls = new Map<Callback | undefined, number>([[undefined, hand.running]]);
    const count = (maker: Callback | undefined, change: number) => calls.set(maker, (calls.get(maker) ?? 0) + change);
    for (const job of this.#running) {
      if (job.hand !== hand) continue;
      count(undefined, -1);
      count(this.#ownAround(this.#makers.get(job)), 1);
    }
    for (const callback of this.#blocking) if (callback.hand === hand) count(this.#ownAround(callback.outer), -1);
    return hand.state === 'starting' || [...calls.values()].some((left) => left > 0);
  }

  #ownAround(callback: Callback | undefined): Callback | undefined {
    return innermost(callback, ({ hand }) => this.hands().has(hand));
  }

  #block(callback: Callback): void {
    this.#blocking.add(callback);
    this.onBlocked();
  }
}

function innermost(from: Callback | undefined, matches: (callback: Callback) => boolean): Callback | undefined {
  let callback = from;
  while (callback && (callback.state === 'over' || !matches(callback))) callback = callback.outer;
  return callback;
}

/** Drops the jobs that have ended from the front, and returns how many are left. */
function forgetEnded(jobs: Set<Job>): number {
  for (const job of jobs) {
    if (job.state === 'waiting' || job.state === 'running') break;
    jobs.delete(job);
  }
  return jobs.size;
}

function firstWaiting(jobs: Set<Job>): Job | undefined {
  for (const job of jobs) if (job.state === 'waiting') return job;
  return undefined;
}
