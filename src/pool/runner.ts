import type { Cancel } from '../base/cancel.js';
import type { ExitReason } from '../base/errors.js';
import { after, now } from '../base/time.js';
import { warnOnce } from '../base/warnings.js';
import { BATCH_MS, type BatchReply } from '../rpc/calls/batch.js';
import { timeoutError } from '../rpc/calls/call.js';
import { Type } from '../rpc/messages.js';
import { Consumer } from '../rpc/streams/consumer.js';
import { kindOf } from '../wire/values/kinds.js';
import { registry } from '../wire/values/registry.js';
import { isHandle } from '../wire/values/sharing.js';
import { driveSync } from '../worker/steps.js';
import { HeldStreams } from './held-streams.js';
import type { Nesting } from './nesting.js';
import { describePool, type Policy } from './options.js';
import type { Outcome, PoolCall } from './pool-call.js';
import type { PoolWorker } from './pool-worker.js';
import type { Counters } from './stats.js';
import { copyOf, type WorkerSet } from './worker-set.js';

/** A running call that is aborted has this long to see its signal and end, before its worker is replaced. */
const ABORT_PATIENCE_MS = 100;

type Call = PoolCall<PoolWorker>;

/** What the runner needs from the scheduler. */
export interface RunnerOwner {
  readonly counters: Counters;
  readonly nesting: Nesting;
  readonly workerSet: WorkerSet;
  readonly closed: boolean;
  readonly waiting: number;
  /** Finds another worker for a call whose worker has died. */
  retry(call: Call): void;
  /** A call has given up its place on this worker. */
  vacate(worker: PoolWorker): void;
}

/** Sees each call through, from when it gets a worker until it gives that up: its timeout, its streams and its outcome. */
export class Runner {
  running = 0;

  constructor(
    private readonly policy: Policy,
    private readonly owner: RunnerOwner,
  ) {}

  start(call: Call, worker: PoolWorker): void {
    const time = now();
    if (call.isWork) {
      this.owner.counters.waitTime.record(time - call.since);
      worker.calls += call.calls;
    }
    call.request.started?.(worker.child.pid, time - call.since);
    call.since = time;
    call.state = 'running';
    call.worker = worker;
    call.attempts++;
    this.#count(call, worker, 1);
    // A blocked caller keeps the time itself.
    const { stacks } = worker.child;
    if (call.blocks && stacks) call.request.onTimeout = (error) => driveSync(stacks.explain(error));
    if (this.#timeoutOf(call) !== Infinity) {
      // The last item of a batch may start up to `BATCH_MS` late, and still gets the whole timeout.
      call.cancelTimer = this.#time(call, call.calls > 1 ? BATCH_MS : 0, () => this.#timeOut(call, worker));
    }
    worker.target.send(call);
    this.recycleIfDue(worker);
  }

  readonly conclude = (call: Call, outcome: Outcome, value: unknown): void => {
    const worker = call.worker as PoolWorker;
    call.cancelTimer?.();
    const isWanted = call.entries && this.policy.holdStreams && outcome === 'returned' && !call.settled;
    const streams = isWanted && call.state === 'running' && call.entries?.filter((each) => each instanceof Consumer);
    if (streams && streams.length > 0) this.#hold(call, worker, streams, value);
    else this.#end(call, worker, () => this.#deliver(call, outcome, value));
  };

  /** The caller of a running call has aborted it. */
  abort(call: Call, worker: PoolWorker): void {
    call.cancelTimer?.();
    call.cancelTimer = after(ABORT_PATIENCE_MS, () => this.#abandon(call, worker, 'abort'));
  }

  /** `lost` tells whoever made the request that the pool failed it, and not the method. */
  fail(call: Call, error: unknown, outcome: Outcome): void {
    call.state = 'over';
    if (call.isWork) this.owner.counters.failed++;
    if (outcome === 'lost') call.request.lose(error);
    else call.request.reject(error);
  }

  recycleIfDue(worker: PoolWorker): void {
    const due = worker.calls >= this.policy.maxCalls || worker.isDue;
    if (due && worker.state === 'ready') this.owner.workerSet.retire(worker, 'recycle');
  }

  /** The worker has finished with a call. `report` runs unless the pool had given up on the call. */
  #end(call: Call, worker: PoolWorker, report: () => void): void {
    const { state } = call;
    call.state = 'over';
    if (call.isWork) worker.idleSince = now();
    this.recycleIfDue(worker);
    if (state === 'stuck') worker.stuck--;
    if (state === 'running') {
      this.#count(call, worker, -1);
      if (call.isWork) this.owner.counters.runTime.record(worker.idleSince - call.since);
      report();
    }
    this.owner.vacate(worker);
  }

  #deliver(call: Call, outcome: Outcome, value: unknown): void {
    if (outcome === 'lost' && this.#mayRetry(call)) return this.owner.retry(call);
    if (outcome !== 'returned' || call.settled) return this.fail(call, value, outcome);
    const failed = call.op === Type.Each && (value as BatchReply)[1] ? 1 : 0;
    this.#tally(call, call.op === Type.Each ? (value as BatchReply).length - 2 - failed : 1, failed);
    call.request.resolve(value);
  }

  #hold(call: Call, worker: PoolWorker, streams: Consumer[], value: unknown): void {
    const held: HeldStreams = new HeldStreams(streams, {
      timeStep: () => this.#time(call, 0, () => this.#timeOut(call, worker, held)),
      onUnread: () => call.state === 'running' && this.owner.waiting > 0 && warnOnce(unread(worker)),
      onEnd: (hasFailed) => {
        worker.streaming.delete(call);
        this.#end(call, worker, () => this.#tally(call, hasFailed ? 0 : 1, hasFailed ? 1 : 0));
      },
    });
    worker.streaming.add(call);
    // A batch gives up its place. An ordered `map` hands out its streams only after earlier batches, which may need it.
    if (call.op === Type.Each) this.#end(call, worker, () => this.#deliver(call, 'returned', value));
    else call.request.resolve(value);
  }

  #timeoutOf(call: Call): number {
    return call.request.options?.timeout ?? this.policy.timeout;
  }

  #time(call: Call, margin: number, task: () => void): Cancel {
    return (call.worker?.child.traits.debugger?.after ?? after)(this.#timeoutOf(call) + margin, task);
  }

  #timeOut(call: Call, worker: PoolWorker, held?: HeldStreams): void {
    const error = timeoutError(call.member, this.#timeoutOf(call), worker.child.traits);
    Object.assign(error, { reason: 'timeout' });
    held?.stopTiming();
    worker.explain(error, () => (held ? held.dismiss(() => copyOf(error)) : call.request.reject(error)));
    this.#abandon(call, worker, 'timeout');
  }

  /** Gives up on a call that is still running, and so on its worker. */
  #abandon(call: Call, worker: PoolWorker, reason: ExitReason): void {
    const { counters, workerSet } = this.owner;
    if (call.state === 'running') {
      this.#count(call, worker, -1);
      this.#tally(call, 0, 1);
      if (call.isWork) counters.runTime.record(now() - call.since);
    }
    call.state = 'stuck';
    worker.stuck++;
    if (worker.isInService) counters.restarts++;
    workerSet.retire(worker, reason);
    this.owner.vacate(worker);
  }

  #mayRetry({ attempts, only, settled, parcel }: Call): boolean {
    // A stream argument may have been partly read, and a retry would silently miss that part. So may a handle.
    const isStream = (link: object) =>
      !registry.proxies.has(link) && (isHandle(link) || Symbol.asyncIterator in link || kindOf(link) === 'stream');
    return attempts <= this.policy.retries && !only && !settled && !this.owner.closed && !parcel.links.some(isStream);
  }

  #tally(call: Call, completed: number, failed: number): void {
    if (!call.isWork) return;
    this.owner.counters.completed += completed;
    this.owner.counters.failed += failed;
  }

  #count(call: Call, worker: PoolWorker, change: 1 | -1): void {
    this.running += change;
    worker.running += change;
    if (call.isWork) worker.working += change;
    if (change === 1) this.owner.nesting.started(call);
    else this.owner.nesting.ended(call);
    if (!call.only) worker.slot.running += change;
  }
}

function unread({ child }: PoolWorker): string {
  return (
    `Calls wait in a ${describePool(child.traits.name)}, while a stream that nobody is reading holds a worker. With "holdStreams", ` +
    'read each stream to its end or cancel it, and do not await a call on the same pool meanwhile unless a worker is free.'
  );
}
