import type { Consumer, ConsumerMessages, JsMsg } from '@nats-io/jetstream';
import { ForklineError, ignore, messageOf } from '../../errors.js';
import type { Scheduler } from '../../pool/scheduler.js';
import type { Request } from '../../rpc/call.js';
import { Member } from '../../rpc/member.js';
import { Type } from '../../rpc/messages.js';
import { atMost, deferred, pause, turn } from '../../time.js';
import { wrapArguments } from '../../wire/parcel.js';
import { decodeList, encodeOutcome, type Outcome } from '../copies.js';
import { REQUEST_MS } from '../engine.js';
import { ACK_MS, CONSUMER, type Envelope, type JobStream, unpackJob } from './job-stream.js';

/** How long one request for jobs stands. One that was sent to a node that has died holds its seats this long. */
const PULL_MS = 2000;
const TICK_MS = 250;
/** Often enough for several reports in a row to be lost. */
const PROGRESS_MS = ACK_MS / 5;
/** Lets another machine have a job whose worker died here. */
const RETRY_DELAY_MS = 50;

/** One machine's work on a queue: it asks for as many jobs as its pool has free seats, and runs them there. */
export class Shift {
  /** By the job's identity, each with its latest delivery. */
  readonly #running = new Map<string, JsMsg>();
  readonly #pulls = new Set<ConsumerMessages>();
  readonly #finished = deferred<void>();
  readonly #timers: NodeJS.Timeout[];
  #consumer: Consumer | undefined;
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
    const report = () => {
      for (const message of this.#running.values()) quietly(() => message.working());
    };
    // Seats also come free when the pool's other callers finish, or when it is resized.
    this.#timers = [setInterval(() => this.#pull(), TICK_MS), setInterval(report, PROGRESS_MS)];
    this.#pull();
  }

  /** Takes no more jobs. Those that have not ended after `grace` go to other machines. */
  stop(grace: number): Promise<void> {
    this.#stopped ??= this.#stop(grace);
    return this.#stopped;
  }

  async #stop(grace: number): Promise<void> {
    this.#state = 'stopping';
    for (const pull of this.#pulls) pull.stop();
    if (this.#running.size > 0) await atMost(grace, this.#finished.promise);
    this.#state = 'stopped';
    for (const timer of this.#timers) clearInterval(timer);
    for (const message of this.#running.values()) quietly(() => message.nak());
    await atMost(REQUEST_MS, this.jobs.engine.nats.flush().catch(ignore));
    this.onStop();
  }

  #pull(): void {
    if (this.pool.closed || this.jobs.engine.nats.isClosed()) void this.stop(Infinity);
    const count = this.pool.freeSeats - this.#asked;
    if (this.#state === 'working' && count > 0) void this.#fetch(count);
  }

  async #fetch(count: number): Promise<void> {
    const { jobs } = this;
    let owed = count;
    this.#asked += count;
    try {
      await jobs.use(async () => {
        this.#consumer ??= await jobs.engine.js.consumers.get(jobs.stream, CONSUMER);
        const pull = await this.#consumer.fetch({ max_messages: count, expires: PULL_MS });
        this.#pulls.add(pull);
        try {
          if (this.#state !== 'working') pull.stop();
          for await (const message of pull) {
            owed--;
            this.#asked--;
            this.#run(message);
          }
        } finally {
          this.#pulls.delete(pull);
        }
      });
    } catch {
      // The engine is out of reach or electing. The seats stay taken for a moment, so that it is not asked in a tight loop.
      await pause(TICK_MS);
    }
    this.#asked -= owed;
    if (owed > 0) this.#pullSoon();
  }

  /** The seats that come free in one turn are asked for together. */
  #pullSoon(): void {
    if (this.#pullDue) return;
    this.#pullDue = true;
    void turn().then(() => {
      this.#pullDue = false;
      this.#pull();
    });
  }

  #run(message: JsMsg): void {
    const job = unpackJob(message.data);
    if (!job) return quietly(() => message.term());
    const { envelope } = job;
    const { replyTo, attempts, method } = envelope;
    // The engine lost our reports, and has given the job out again: as it happens, to us.
    if (this.#running.has(replyTo)) return void this.#running.set(replyTo, message);
    if (this.#state !== 'working' || this.pool.closed) return quietly(() => message.nak());
    this.#running.set(replyTo, message);
    if (message.info.deliveryCount > attempts) return this.#finish(envelope, [true, givenUp(envelope, undefined)]);

    try {
      if (method.length > 1) throw new ForklineError('ERR_DENIED', "A queue can call only the object's own methods.");
      const request: Request = {
        ...{ op: Type.Call, member: Member.self.descend(method), parcel: wrapArguments(decodeList(job.args)) },
        ...{ tokens: undefined, options: undefined, onCancel: undefined, settled: false },
        resolve: (value) => this.#finish(envelope, [false, value]),
        reject: (error) => this.#finish(envelope, [true, error]),
        lose: (error) => this.#finish(envelope, undefined, error),
      };
      this.pool.send(request);
    } catch (error) {
      this.#finish(envelope, [true, error]);
    }
  }

  /** With no outcome, the pool lost the job. The outcome goes first, so that a death in between runs the job again. */
  #finish(envelope: Envelope, outcome: Outcome | undefined, loss?: unknown): void {
    const { nats, maxValueBytes } = this.jobs.engine;
    const message = this.#running.get(envelope.replyTo);
    if (!message || this.#state === 'stopped') return;
    this.#running.delete(envelope.replyTo);
    const exhausted = message.info.deliveryCount >= envelope.attempts && !this.pool.closed;
    const final = outcome ?? (exhausted ? ([true, givenUp(envelope, loss)] satisfies Outcome) : undefined);
    quietly(() => {
      if (!final) return message.nak(RETRY_DELAY_MS);
      nats.publish(envelope.replyTo, encodeOutcome(final, maxValueBytes));
      message.ack();
    });
    if (this.#state === 'stopping' && this.#running.size === 0) this.#finished.resolve();
    this.#pullSoon();
  }
}

function givenUp({ method, attempts }: Envelope, cause: unknown): ForklineError {
  const last = cause === undefined ? 'Its last machine went silent' : `The last time: ${messageOf(cause)}`;
  const message = `The job ${method.join('.')} lost its worker on each of ${attempts} attempts. Mend the job, or raise "attempts". ${last}`;
  return new ForklineError('ERR_WORKER_EXITED', message, { method: method.join('.'), cause });
}

/** Sending throws once the connection has closed for good. The engine then gives the job to another machine. */
function quietly(send: () => void): void {
  try {
    send();
  } catch {}
}
