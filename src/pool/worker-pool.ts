import type { Readable } from 'node:stream';
import { type Cancel, onAbort } from '../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../base/errors.js';
import { callable, checkOptions, checkValue, invalid, milliseconds } from '../base/options.js';
import { deferred } from '../base/promises.js';
import { warn } from '../base/warnings.js';
import { adopt, type Dependant, disown } from '../lifeline/dependants.js';
import { Call, type Request } from '../rpc/calls/call.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { proxyFor } from '../rpc/proxy.js';
import type { Untyped } from '../rpc/types/remote.js';
import { EMPTY } from '../wire/parcel.js';
import { markWorkerOrPool } from '../wire/values/registry.js';
import { isHandle, tellHandles } from '../wire/values/sharing.js';
import type { WorkerConfig } from '../worker/config.js';
import { stackOf } from '../worker/stacks.js';
import { type MapOptions, mapOver } from './map.js';
import { describePool, type Policy, sizeRule } from './options.js';
import type { PoolWorker } from './pool-worker.js';
import { Scheduler } from './scheduler.js';
import type { PoolStats } from './stats.js';
import { statusOf, type WorkerStatus } from './status.js';
import type { Lease, Outcome } from './types.js';
import { copyOf, poolShutDown } from './worker-set.js';

/** The `Pool` that `pool` and `createPool` give. Its members are described on that interface. */
export class WorkerPool {
  readonly object: Untyped;
  readonly #config: WorkerConfig;
  readonly #policy: Policy;
  readonly #scheduler: Scheduler;
  readonly #dependant: Dependant;
  readonly #ready: Promise<void>;
  #isAwaited = false;
  #unwatchSignal: Cancel = ignore;
  /** Reloads run one after another. */
  #reloading: Promise<unknown> = Promise.resolve();

  /** `first` is how many workers to start now. A pool with no `first` never opens. */
  constructor(config: WorkerConfig, policy: Policy, signal: AbortSignal | undefined, first: number | undefined) {
    markWorkerOrPool(this);
    this.#config = config;
    this.#policy = policy;
    this.#scheduler = new Scheduler(config, policy);
    this.object = proxyFor(this.#scheduler) as Untyped;
    const { workers } = this.#scheduler.workerSet;
    this.#dependant = {
      get busy() {
        return [...workers].some((worker) => worker.child.busy);
      },
      shutdown: () => this.shutdown(),
    };
    this.#ready = first === undefined ? new Promise(ignore) : this.#open(first, signal);
    this.#ready.catch(ignore);
  }

  get ready(): Promise<void> {
    this.#isAwaited = true;
    return this.#ready;
  }

  get pids(): number[] {
    return this.#scheduler.workerSet.active.map((worker) => worker.child.pid);
  }

  get stdout(): Readable | undefined {
    return this.#config.output?.stdout;
  }

  get stderr(): Readable | undefined {
    return this.#config.output?.stderr;
  }

  map(
    method: string,
    items: Iterable<unknown> | AsyncIterable<unknown>,
    options?: MapOptions,
  ): AsyncGenerator<unknown, void> {
    const policy = this.#policy;
    const limits = {
      capacity: () => policy.max * policy.concurrency,
      maxItems: policy.maxCalls,
    };
    return mapOver(this.#scheduler, limits, method, items, options);
  }

  async broadcast<R>(task: (object: Untyped) => R): Promise<Outcome<Awaited<R>>[]> {
    checkValue('The argument of broadcast()', task, callable);
    this.#requireOpen();
    // A UDP socket stays open here until the last worker, which may still be starting, has had its turn.
    const held: object[] = [];
    const hold = ({ parcel }: Request) => {
      const handles = parcel.links.filter(isHandle);
      tellHandles(handles, 'hold');
      held.push(...handles);
    };
    const visit = async (worker: PoolWorker): Promise<Outcome<Awaited<R>>> => {
      const { pid } = worker.child;
      const { object, end } = this.#proxyOf(worker, 'broadcast', hold);
      try {
        await worker.started;
        return { status: 'fulfilled', value: await task(object), pid };
      } catch (reason) {
        return { status: 'rejected', reason, pid };
      } finally {
        end();
      }
    };
    const workers = this.#scheduler.workerSet.active;
    for (const worker of workers) worker.pins++;
    return Promise.all(workers.map(visit)).finally(() => tellHandles(held, 'drop'));
  }

  async lease(): Promise<Lease> {
    const scheduler = this.#scheduler;
    const worker = (await new Call(Type.Ping, Member.self, EMPTY).start(scheduler)) as PoolWorker;
    await worker.idle();
    const { object, end } = this.#proxyOf(worker, 'lease');
    const dispose = () => {
      if (end()) scheduler.reinstate(worker);
    };
    return { object, pid: worker.child.pid, [Symbol.dispose]: dispose, [Symbol.asyncDispose]: async () => dispose() };
  }

  async room(): Promise<void> {
    this.#requireOpen();
    return this.#scheduler.backpressure.enter();
  }

  drain(): Promise<void> {
    return this.#scheduler.nesting.unlessCircular('drain()', this.#scheduler.drain());
  }

  async resize(size: number): Promise<void> {
    checkValue('The size given to resize()', size, sizeRule);
    this.#requireOpen();
    const { workerSet } = this.#scheduler;
    Object.assign(this.#policy, { min: size, max: size });
    const removed = this.#scheduler.resize(size);
    for (const worker of removed) worker.retire('shutdown');
    workerSet.scale();
    const started = workerSet.active.map((worker) =>
      worker.started.catch((error) => this.#failUnlessRetired(worker, error)),
    );
    const resized = Promise.all([...started, ...removed.map(retirement)]).then(ignore);
    await this.#scheduler.nesting.unlessCircular('resize()', resized, removed);
  }

  reload(): Promise<void> {
    const reload = this.#reloading.then(() => this.#replaceAll());
    this.#reloading = reload.catch(ignore);
    return this.#scheduler.nesting.unlessCircular('reload()', reload);
  }

  stats(): Required<PoolStats> {
    const { workerSet, waiting: queued, counters } = this.#scheduler;
    const { completed, failed, restarts, failedStarts, waitTime, runTime } = counters;
    const busy = workerSet.slots.filter(
      ({ worker, running }) => running > 0 || worker?.state === 'leased' || worker?.working,
    ).length;
    const workers = workerSet.slots.filter(({ worker, running }) => worker || running > 0).length;
    return {
      workers,
      busy,
      queued,
      completed,
      failed,
      restarts,
      failedStarts,
      retired: workerSet.retired,
      waitTime: waitTime.summary(),
      runTime: runTime.summary(),
    };
  }

  workers(): WorkerStatus[] {
    return statusOf(this.#scheduler.workerSet.workers);
  }

  async stack(pid: number): Promise<string> {
    const worker = [...this.#scheduler.workerSet.workers].find(({ child }) => child.pid === pid);
    if (!worker) throw invalid('The argument of stack()', 'the pid of a worker that workers() lists', pid);
    return stackOf(worker.child);
  }

  async shutdown(options?: { grace?: number }): Promise<void> {
    const { grace = this.#config.settings.grace } = checkOptions('shutdown()', options, { grace: milliseconds });
    this.#unwatchSignal();
    this.#scheduler.close(poolShutDown(this.#config.settings.name));
    await this.#scheduler.workerSet.close(grace);
    disown(this.#dependant);
    this.#config.output?.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  /** If no worker starts, the pool ends, and its calls reject with the start's error. */
  async #open(first: number, signal: AbortSignal | undefined): Promise<void> {
    const scheduler = this.#scheduler;
    const aborted = deferred<never>();
    const unwatch = signal ? onAbort(signal, aborted.reject) : ignore;
    try {
      await Promise.race([aborted.promise, scheduler.workerSet.open(first)]);
      signal?.throwIfAborted();
      this.#requireOpen();
    } catch (error) {
      if (!this.#isAwaited && !scheduler.closed && !signal?.aborted && scheduler.waiting === 0)
        warn(
          `A ${describePool(this.#config.settings.name)} could not start, and its calls will reject: ${messageOf(error)}`,
          error,
        );
      scheduler.close(() => copyOf(error) as ForklineError);
      await this.shutdown(signal?.aborted ? { grace: 0 } : {});
      throw error;
    } finally {
      unwatch();
    }
    adopt(this.#dependant);
    if (signal) this.#unwatchSignal = onAbort(signal, () => void this.shutdown());
    scheduler.workerSet.scale();
  }

  async #replaceAll(): Promise<void> {
    const { workerSet } = this.#scheduler;
    this.#requireOpen();
    workerSet.resetFailures();
    const old = workerSet.active;
    for (const worker of old) {
      // A worker that has left its slot meanwhile is skipped: its successor starts after this reload began.
      if (worker.slot.worker === worker) await workerSet.replace(worker.slot).finally(() => this.#requireOpen());
    }
    workerSet.scale();
    await Promise.all(old.map(retirement));
  }

  /** A proxy for one pinned worker. `end` unpins the worker, and returns false if it has been called before. */
  #proxyOf(
    worker: PoolWorker,
    what: 'lease' | 'broadcast',
    onSend?: (request: Request) => void,
  ): { object: Untyped; end(): boolean } {
    let open = true;
    const send = (request: Request) => {
      if (open) onSend?.(request);
      if (open) return this.#scheduler.send(request, worker, what === 'lease');
      request.reject(new ForklineError('ERR_RELEASED', `This ${what} has ended, so its object takes no more calls.`));
    };
    const route = worker.target;
    const end = () => {
      if (!open) return false;
      open = false;
      worker.pins--;
      worker.review();
      return true;
    };
    const { label, receiver, traits } = route;
    // A broadcast's calls cannot block: they may wait in the worker's queue, which only the event loop advances.
    const waiter = what === 'lease' ? () => route.waiter?.() : undefined;
    const { timeout } = this.#policy;
    const target = { label, receiver, traits, schedules: true, isOwnChild: true, route, send, waiter, timeout };
    return { object: proxyFor(target) as Untyped, end };
  }

  #failUnlessRetired(worker: PoolWorker, error: unknown): void {
    this.#requireOpen();
    const { slot } = worker;
    if (this.#scheduler.workerSet.slots.includes(slot) && !slot.worker?.isInService) throw error;
  }

  #requireOpen(): void {
    if (this.#scheduler.reason) throw this.#scheduler.reason(Member.self);
  }
}

/** Resolves when a worker has ended, or has finished its calls and is only kept by a reference, a stream or a lease. */
async function retirement(worker: PoolWorker): Promise<void> {
  await worker.idle();
  if (worker.state === 'gone') await worker.ended;
}
