import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { MAX_DELAY, pause, wallClock } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import type { Scheduler } from '../../pool/scheduler.js';
import type { Request } from '../../rpc/calls/call.js';
import { Member } from '../../rpc/member.js';
import { Type } from '../../rpc/messages.js';
import { stubOf } from '../../rpc/proxy.js';
import { wrapArguments } from '../../wire/parcel.js';
import { decodeList, type Outcome } from '../copies.js';
import { type Envelope, notAMethod, type StoredJob } from './envelope.js';
import { type Delivery, tell, Verdict } from './pull.js';
import type { Given, Reporter } from './reporter.js';
import { endingOf, type JobStore } from './store.js';

const RETRY_MS = 1000;

/** What a run needs of its machine. @internal */
export interface Machine {
  readonly store: JobStore;
  readonly pool: Scheduler;
  readonly reporter: Reporter;
  /** Aborts when the machine begins to stop. */
  readonly stopping: AbortSignal;
  /** The run has gone from one state to another. */
  onChange(run: JobRun, from: State): void;
}

/**
 * `checking`: the job is being checked for an outcome, and has a slot reserved that the pool does not know of yet.
 * `stuck`: the engine refuses the job's outcome.
 */
export type State = 'new' | 'checking' | 'waiting' | 'running' | 'ending' | 'stuck' | 'over';

/** One job on one machine, from its delivery until the engine has been told what became of it. @internal */
export class JobRun implements Given {
  state: State = 'new';
  envelope: Envelope;
  readonly args: Uint8Array;
  stopAnswering: Cancel | undefined;
  #request: (Request & { settled: boolean }) | undefined;
  #abort: AbortController | undefined;

  constructor(
    readonly key: number | string,
    job: StoredJob,
    public delivery: Delivery,
    private readonly machine: Machine,
  ) {
    this.envelope = job.envelope;
    this.args = job.args;
  }

  start(): void {
    const { pool, stopping, store } = this.machine;
    const { id } = this.envelope;
    const cannotWork = pool.closed || (pool.workerSet.isFailing && pool.freeCapacity <= 0);
    if (stopping.aborted || cannotWork) return void this.giveBack();
    if (id === undefined) return this.#run();
    this.#become('checking');
    store.outcomeOf(id, this.envelope).then(
      (outcome) => void (this.state === 'checking' && (outcome ? this.drop() : this.#run())),
      (error) => {
        if (error.code !== 'ERR_SHUT_DOWN')
          warnOnce(`A submitted job cannot start on this machine. ${messageOf(error)}`);
        return pause(RETRY_MS, stopping).then(() => this.giveBack());
      },
    );
  }

  get isInPool(): boolean {
    return this.state === 'checking' || this.state === 'waiting' || this.state === 'running';
  }

  /** Drops a job that already has an outcome. If the job is running, it is aborted as a pool aborts a call. */
  drop(): void {
    if (!this.isInPool) return;
    this.#abort?.abort();
    this.#leavePool();
    tell(this.delivery, Verdict.Done);
    this.#become('over');
  }

  /** Drops the job if it has a stored outcome. This is also polled, in case a notice of cancellation was lost. */
  async dropIfEnded(): Promise<void> {
    const { id } = this.envelope;
    if (id !== undefined && (await this.machine.store.outcomeOf(id, this.envelope).catch(ignore))) this.drop();
  }

  /** Returns the job to the queue. If it is already running, it also keeps running here. */
  async giveBack(): Promise<void> {
    if (!this.isInPool && this.state !== 'new') return;
    const hasStarted = this.state === 'running';
    this.#leavePool();
    this.#become('ending');
    await this.machine.reporter.giveBack(this, hasStarted);
    this.#become('over');
  }

  #leavePool(): void {
    if (!this.#request || this.#request.settled) return;
    this.#request.settled = true;
    this.#request.onCancel?.();
  }

  #run(): void {
    const { pool } = this.machine;
    const { method, attempts, id } = this.envelope;
    this.#become('waiting');
    if (this.delivery.times > attempts) return this.#end([true, givenUp(this.envelope, undefined)], false);
    try {
      if (method.length > 1) throw notAMethod(method.join('.'));
      this.#abort = id === undefined ? undefined : new AbortController();
      const settle = (then: (value: unknown) => void) => (value: unknown) => {
        if (!request.settled) then(value);
        // A reference cannot go through the engine, and would keep its worker from being retired.
        stubOf(value)?.target.release?.();
      };
      const request: Request & { settled: boolean } = {
        op: Type.Call,
        member: Member.self.descend(method),
        parcel: wrapArguments(decodeList(this.args), pool.receiver),
        tokens: undefined,
        options: this.#abort && { signal: this.#abort.signal },
        onCancel: undefined,
        settled: false,
        started: () => this.#become('running'),
        resolve: settle((value) => this.#end([false, value], false)),
        reject: settle((error) => this.#end([true, error], true)),
        lose: settle((error) => this.#lose(error)),
      };
      this.#request = request;
      // Other callers may have filled the pool since the job was requested, and `maxQueue` must not fail the job.
      if (pool.freeCapacity > 0) pool.send(request);
      else pool.backpressure.enter().then(() => request.settled || pool.send(request), request.lose);
    } catch (error) {
      this.#end([true, error], false);
    }
  }

  #lose(error: unknown): void {
    const isLast = this.state === 'running' && this.delivery.times >= this.envelope.attempts;
    if (isLast && !this.machine.pool.closed) return this.#end([true, givenUp(this.envelope, error)], false);
    if (this.#request) this.#request.settled = true;
    void this.giveBack();
  }

  #end(outcome: Outcome, hasThrown: boolean): void {
    const { reporter } = this.machine;
    if (this.#request) this.#request.settled = true;
    // Change state before the NATS client schedules its write, so that the request for the next job shares that write.
    this.#become('ending');
    const next = hasThrown ? reporter.nextTry(this) : undefined;
    if (next) {
      reporter.failed(this, outcome[1], true);
      return void this.#tryLater(next);
    }
    const { bytes, error } = reporter.encode(outcome);
    if (error) reporter.failed(this, error[0], false);
    const sent = this.envelope.id === undefined ? reporter.reply(this, bytes) : this.#record(bytes, error);
    if (sent) void sent.then(() => this.#become('over'));
    else this.#become('over');
  }

  /** Retries until the engine stores the outcome. Running the job again would not make the engine accept it. */
  async #record(bytes: Buffer, error: [unknown] | undefined): Promise<void> {
    const { reporter, stopping, store } = this.machine;
    for (;;) {
      try {
        return await reporter.record(this, bytes, error);
      } catch (cause) {
        if (stopping.aborted && this.stopAnswering)
          warnOnce(`This machine stops with results that the engine has had no room for. ${messageOf(cause)}`);
        if (stopping.aborted) return tell(this.delivery, Verdict.Returned);
        const first = await store.outcomeOf(this.envelope.id as string).catch(ignore);
        if (first && endingOf(first) !== 'failed') return tell(this.delivery, Verdict.Done);
        warnOnce(`This machine holds jobs until it can store their outcomes. ${messageOf(cause)}`);
        // Keep pulling if the store is full: no other machine would do better, and calls free space as they finish.
        if (Object(cause).code !== 'ERR_STORAGE') this.#become('stuck');
        await pause(RETRY_MS, stopping);
      }
    }
  }

  async #tryLater(next: Envelope & { due: number }): Promise<void> {
    const { reporter, stopping } = this.machine;
    try {
      await reporter.postpone(this, next);
      this.#become('over');
    } catch {
      // The job could not be stored among the delayed jobs, so it waits on this machine.
      const { due, ...envelope } = next;
      await pause(Math.max(0, Math.min(MAX_DELAY, due - wallClock())), stopping);
      this.envelope = envelope;
      this.#become('new');
      this.start();
    }
  }

  #become(state: State): void {
    const from = this.state;
    this.state = state;
    if (state === 'over') this.stopAnswering?.();
    this.machine.onChange(this, from);
  }
}

function givenUp({ method, attempts, spent = 0 }: Envelope, cause: unknown): ForklineError {
  const last = cause === undefined ? 'Its last machine went silent or left.' : `The last time: ${messageOf(cause)}`;
  const message = `The job ${method.join('.')} lost its worker on each of ${attempts + spent} attempts. Mend the job, or raise "attempts". ${last}`;
  return new ForklineError('ERR_WORKER_EXITED', message, { method: method.join('.'), cause });
}
