// A call that awaits a callback still uses its worker's capacity. If callbacks call the same pool and all capacity is
// held that way, the pool would deadlock. So one nested call at a time is allowed to exceed `concurrency`.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Cancel } from '../base/cancel.js';
import { ForklineError, ignore } from '../base/errors.js';
import { isThenable } from '../base/promises.js';
import { after } from '../base/time.js';
import { warnOnce } from '../base/warnings.js';
import type { CallbackWatcher } from '../rpc/calls/callback-watcher.js';
import { describePool } from './options.js';
import type { PoolCall } from './pool-call.js';
import type { PoolWorker } from './pool-worker.js';

/** One run of a caller's callback that a worker has invoked. */
interface Callback {
  readonly worker: PoolWorker;
  /** The enclosing callback, of any pool: it made the call during which this callback was invoked. */
  readonly outer: Callback | undefined;
  state: 'running' | 'awaited' | 'over';
  /** Its calls on the pool, until they are seen to have ended. */
  readonly calls: Set<PoolCall<PoolWorker>>;
}

/** A callback may call `drain()` or the like without awaiting it. It has this long to end before that is a deadlock. */
const OWN_CALL_PATIENCE_MS = 1000;

const STALL_MS = 5000;
const stalled = (name: string | undefined) =>
  `A ${describePool(name)} has started none of its waiting calls for ${STALL_MS} ms, while a worker awaits a callback. If that callback ` +
  'awaits a call that was made outside it, neither can ever end. Await that call first, or raise "concurrency".';

/** Created at the first callback, because on Node 20 an `AsyncLocalStorage` slows every promise in the process. */
let storage: AsyncLocalStorage<Callback> | undefined;

/** The nested calls of one pool. */
export class Nesting {
  /** The callbacks that are awaited, and have called the pool. */
  readonly #blocking = new Set<Callback>();
  readonly #makers = new WeakMap<PoolCall<PoolWorker>, Callback>();
  readonly #running = new Set<PoolCall<PoolWorker>>();
  #starts = 0;
  /** The awaited callback that was seen last, while a timer runs for a stall. */
  #suspect: Callback | undefined;

  constructor(
    private readonly workers: () => ReadonlySet<PoolWorker>,
    private readonly onBlocked: () => void,
    /** How many calls are in the queue. */
    private readonly waiting: () => number,
  ) {}

  get isEmpty(): boolean {
    return this.#blocking.size === 0;
  }

  watcherFor(worker: PoolWorker): CallbackWatcher {
    const byId = new Map<number | undefined, Callback>();
    const run = <T>(task: () => T, id?: number): T => {
      storage ??= new AsyncLocalStorage();
      const outer = innermost(storage.getStore(), () => true);
      const callback: Callback = { worker, outer, state: id === undefined ? 'awaited' : 'running', calls: new Set() };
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
      this.#watchForStall(callback);
      if (callback.calls.size > 0) this.#block(callback);
    };
    return { run, awaited };
  }

  /** Notes which callback makes a call, if one does. */
  add(call: PoolCall<PoolWorker>): void {
    const callback = storage && this.#ownAround(storage.getStore());
    if (!callback) return;
    this.#makers.set(call, callback);
    forgetEnded(callback.calls);
    callback.calls.add(call);
    if (callback.state === 'awaited') this.#block(callback);
  }

  started(call: PoolCall<PoolWorker>): void {
    this.#starts++;
    if (storage && this.#makers.has(call)) this.#running.add(call);
  }

  ended(call: PoolCall<PoolWorker>): void {
    if (storage) this.#running.delete(call);
  }

  /**
   * Settles as `wait` does, which waits for the calls of `workers` (default: all). Rejects on a deadlock: when the
   * caller is a callback that one of those workers awaits.
   */
  unlessCircular(name: string, wait: Promise<void>, workers?: readonly PoolWorker[]): Promise<void> {
    const isWaitedFor = (worker: PoolWorker) => workers?.includes(worker) ?? this.workers().has(worker);
    const callback = innermost(storage?.getStore(), ({ worker }) => isWaitedFor(worker));
    if (!callback) return wait;
    return new Promise((resolve, reject) => {
      let cancel: Cancel = ignore;
      const checkLater = () => {
        cancel = after(OWN_CALL_PATIENCE_MS, () => {
          if (callback.state === 'running') checkLater();
          if (callback.state !== 'awaited') return;
          const message = `${name} waits for the call that awaits this callback. Await it once that call has ended.`;
          reject(new ForklineError('ERR_TIMEOUT', message));
        });
      };
      checkLater();
      void wait.then(resolve, reject).then(() => cancel());
    });
  }

  /** A queued call that is deadlocked, and the worker that should run it in spite of `concurrency`. */
  findStuck(
    workerFor: (call: PoolCall<PoolWorker>) => PoolWorker | undefined,
  ): [PoolCall<PoolWorker>, PoolWorker] | undefined {
    for (const callback of this.#blocking) if (forgetEnded(callback.calls) === 0) this.#blocking.delete(callback);
    const working = new Set([...this.workers()].filter((worker) => this.#isWorking(worker)));
    // The latest callback first, so that recursive calls run depth-first.
    for (const callback of [...this.#blocking].reverse()) {
      const call = firstWaiting(callback.calls);
      if (!call || callback.worker.state === 'gone') continue;
      const needed = workerFor(call);
      if (working.size === 0) return [call, needed ?? callback.worker];
      if (needed && !working.has(needed) && innermost(callback, ({ worker }) => worker === needed))
        return [call, needed];
    }
    return undefined;
  }

  /**
   * Whether the worker has a call that is not blocked on a callback. Calls and callbacks are paired by the callback
   * that made the call.
   */
  #isWorking(worker: PoolWorker): boolean {
    const calls = new Map<Callback | undefined, number>([[undefined, worker.running]]);
    const count = (maker: Callback | undefined, change: number) => calls.set(maker, (calls.get(maker) ?? 0) + change);
    for (const call of this.#running) {
      if (call.worker !== worker) continue;
      count(undefined, -1);
      count(this.#ownAround(this.#makers.get(call)), 1);
    }
    for (const callback of this.#blocking) if (callback.worker === worker) count(this.#ownAround(callback.outer), -1);
    return worker.state === 'starting' || [...calls.values()].some((left) => left > 0);
  }

  /** A callback that awaits a call made outside it can deadlock too. That looks like slow work, so it only warns. */
  #watchForStall(callback: Callback): void {
    const isWatching = this.#suspect !== undefined;
    this.#suspect = callback;
    if (isWatching) return;
    const starts = this.#starts;
    const check = () => {
      const suspect = this.#suspect as Callback;
      this.#suspect = undefined;
      if (suspect.state !== 'awaited' || suspect.worker.state === 'gone') return;
      if (starts === this.#starts && this.waiting() > 0) warnOnce(stalled(suspect.worker.child.traits.name));
      else this.#watchForStall(suspect);
    };
    after(STALL_MS, check, { keepAlive: false });
  }

  #ownAround(callback: Callback | undefined): Callback | undefined {
    return innermost(callback, ({ worker }) => this.workers().has(worker));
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

/** Drops the calls that have ended from the front, and returns how many are left. */
function forgetEnded(calls: Set<PoolCall<PoolWorker>>): number {
  for (const call of calls) {
    if (call.state === 'waiting' || call.state === 'running') break;
    calls.delete(call);
  }
  return calls.size;
}

function firstWaiting(calls: Set<PoolCall<PoolWorker>>): PoolCall<PoolWorker> | undefined {
  for (const call of calls) if (call.state === 'waiting') return call;
  return undefined;
}
