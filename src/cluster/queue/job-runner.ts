import type { Msg } from '@nats-io/transport-node';
import { ForklineError, ignore, messageOf } from '../../errors.js';
import type { Scheduler } from '../../pool/scheduler.js';
import type { Request } from '../../rpc/calls/call.js';
import { Member } from '../../rpc/member.js';
import { Type } from '../../rpc/messages.js';
import { handleOf } from '../../rpc/proxy.js';
import { after, atMost, deferred, pause, turn } from '../../time.js';
import { wrapArguments } from '../../wire/parcel.js';
import { decodeList, encodeOutcome, type Outcome } from '../copies.js';
import { REQUEST_MS } from '../engine.js';
import { ACK_MS, type Envelope, type JobStream, unpackJob } from './job-stream.js';
import { Pulls, tell, timesGiven, Verdict } from './pull.js';

const TICK_MS = 250;
/** Often enough for several reports in a row to be lost. */
const PROGRESS_MS = ACK_MS / 5;

/** One machine's work on a queue: it asks for as many jobs as its pool can run at once, and runs them there. */
export class JobRunner {
  /** By the job's identity, each with its latest delivery. */
  readonly #running = new Map<string, Msg>();
  readonly #pulls: Pulls;
  readonly #finished = deferred<void>();
  readonly #timers: NodeJS.Timeout[];
  #state: 'working' | 'stopping' | 'stopped' = 'working';
  /** Jobs that have been asked for and have not come. */
  #asked = 0;
  #pullDue = false;
  #stopped: Promise<void> | undefined;

  constructor(
    private readonly jobs: JobStream,
    private readonly pool: Scheduler,
    private readonly onStop: () => void,
  ) {
    this.#pulls = new Pulls(jobs);
    const report = () => {
      for (const delivery of this.#running.values()) tell(delivery, Verdict.Running);
    };
    // The pool also gains room when the pool's other callers finish, or when it is resized.
    this.#timers = [setInterval(() => this.#pull(), TICK_MS), setInterval(report, PROGRESS_MS)];
    this.#pull();
  }

  /** Takes no more jobs. Those that have not ended after `grace` go to other machines. The shortest grace counts. */
  stop(grace: number): Promise<void> {
    this.#stopped ??= this.#stop();
    return this.#stopped.finally(after(grace, this.#finished.resolve));
  }

  async #stop(): Promise<void> {
    this.#state = 'stopping';
    const withdrawn = atMost(REQUEST_MS, this.#pulls.withdraw());
    if (this.#running.size > 0) await this.#finished.promise;
    this.#state = 'stopped';
    await withdrawn;
    for (const timer of this.#timers) clearInterval(timer);
    for (const delivery of this.#running.values()) tell(delivery, Verdict.Returned);
    await atMost(REQUEST_MS, this.jobs.engine.nats.flush().catch(ignore));
    this.onStop();
  }

  #pull(): void {
    if (this.#state !== 'working') return;
    if (this.pool.closed || this.jobs.engine.nats.isClosed()) return void this.stop(Infinity);
    const count = this.pool.freeCapacity - this.#asked;
    if (count > 0) void this.#fetch(count);
  }

  async #fetch(count: number): Promise<void> {
    let owed = count;
    this.#asked += count;
    try {
      await this.jobs.use(async () => {
        if (this.#state !== 'working') return;
        await this.#pulls.ask(count, (delivery) => {
          owed--;
          this.#asked--;
          this.#run(delivery);
        });
      });
    } catch {
      // The engine is out of reach or electing. The room stays taken for a moment, so that it is not asked in a tight loop.
      await pause(TICK_MS);
    }
    this.#asked -= owed;
    if (owed > 0) this.#pullSoon();
  }

  /** The room that comes free in one turn is asked for at once. With no job left, there are no more to wait for. */
  #pullSoon(): void {
    if (this.#pullDue) return;
    this.#pullDue = true;
    void (this.#running.size > 0 ? turn() : Promise.resolve()).then(() => {
      this.#pullDue = false;
      this.#pull();
    });
  }

  #run(delivery: Msg): void {
    const job = unpackJob(delivery.data);
    if (!job) {
      tell(delivery, Verdict.NoJob);
      return this.#pullSoon();
    }
    const { envelope } = job;
    const { replyTo, attempts, method } = envelope;
    // The engine lost our reports, and has given the job out again: as it happens, to us.
    if (this.#running.has(replyTo)) return void this.#running.set(replyTo, delivery);
    if (this.#state !== 'working' || this.pool.closed) return tell(delivery, Verdict.Returned);
    this.#running.set(replyTo, delivery);
    if (timesGiven(delivery) > attempts) return this.#finish(envelope, [true, givenUp(envelope, undefined)]);

    try {
      if (method.length > 1) throw new ForklineError('ERR_DENIED', "A queue can call only the object's own methods.");
      const request: Request = {
        op: Type.Call,
        member: Member.self.descend(method),
        parcel: wrapArguments(decodeList(job.args), this.pool.receiver),
        tokens: undefined,
        options: undefined,
        onCancel: undefined,
        settled: false,
        resolve: (value) => {
          this.#finish(envelope, [false, value]);
          // A reference cannot go through the engine, and would keep its worker from being retired.
          handleOf(value)?.target.release?.();
        },
        reject: (error) => this.#finish(envelope, [true, error]),
        lose: (error) => this.#finish(envelope, undefined, error),
      };
      this.#submit(request);
    } catch (error) {
      this.#finish(envelope, [true, error]);
    }
  }

  /** The pool's other callers may have taken the room since it was asked for, and `maxQueue` must not fail the job. */
  #submit(request: Request): void {
    if (this.pool.freeCapacity > 0) return this.pool.send(request);
    this.pool.backpressure.enter().then(() => this.pool.send(request), request.lose);
  }

  /** With no outcome, the pool lost the job. The outcome goes first, so that a death in between runs the job again. */
  #finish(envelope: Envelope, outcome: Outcome | undefined, loss?: unknown): void {
    const { nats, maxValueBytes } = this.jobs.engine;
    const delivery = this.#running.get(envelope.replyTo);
    if (!delivery || this.#state === 'stopped') return;
    this.#running.delete(envelope.replyTo);
    // Before the client plans its write, so that the request can share it.
    this.#pullSoon();
    const exhausted = !outcome && timesGiven(delivery) >= envelope.attempts && !this.pool.closed;
    const final: Outcome | undefined = exhausted ? [true, givenUp(envelope, loss)] : outcome;
    if (final && !nats.isClosed()) nats.publish(envelope.replyTo, encodeOutcome(final, maxValueBytes));
    tell(delivery, final ? Verdict.Done : Verdict.Returned);
    if (this.#state === 'stopping' && this.#running.size === 0) this.#finished.resolve();
  }
}

function givenUp({ method, attempts }: Envelope, cause: unknown): ForklineError {
  const last = cause === undefined ? 'Its last machine went silent or left.' : `The last time: ${messageOf(cause)}`;
  const message = `The job ${method.join('.')} lost its worker on each of ${attempts} attempts. Mend the job, or raise "attempts". ${last}`;
  return new ForklineError('ERR_WORKER_EXITED', message, { method: method.join('.'), cause });
}
