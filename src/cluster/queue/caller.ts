import type { Subscription } from '@nats-io/transport-node';
import { ForklineError, ignore } from '../../errors.js';
import { checkValue } from '../../options.js';
import { Queue } from '../../queue.js';
import type { BatchReply } from '../../rpc/calls/batch.js';
import type { Request, Target } from '../../rpc/calls/call.js';
import { inScope } from '../../rpc/context.js';
import { Type } from '../../rpc/messages.js';
import { after, type Cancel } from '../../time.js';
import type { Receiver } from '../../wire/parcel.js';
import { decodeOutcome, encodeArguments, throughEngine } from '../copies.js';
import { clusterClosed, isApiError } from '../engine.js';
import { nameRule } from '../options.js';
import { JobPublisher } from './job-publisher.js';
import { CONSUMER, type JobStream, packJob, unpackJob } from './job-stream.js';

/** How many jobs may be on their way to the engine at once. */
const PUBLISH_WINDOW = 256;
const AUDIT_MS = 2000;
const AUDIT_LOOKUPS = 256;

interface Job {
  readonly replyTo: string;
  readonly bytes: Buffer;
  readonly request: Request;
  /** How often it has been submitted. */
  round: number;
  /** Its place in the stream, once the engine has accepted it. */
  sequence: number | undefined;
  /** The audits that have seen it, and those in a row that found it gone. */
  audits: number;
  missing: number;
  withdrawn?: boolean;
}

/** Submits calls as jobs, and waits for their outcomes. */
export class Caller implements Target {
  readonly label: string;
  readonly #jobs = new Map<string, Job>();
  readonly #unsent = new Queue<Job>();
  readonly #publisher: JobPublisher;
  #publishing = 0;
  #lastId = 0;
  #inbox: { prefix: string; subscription: Subscription } | undefined;
  #cancelAudit: Cancel | undefined;
  closed = false;

  constructor(
    private readonly jobs: JobStream,
    private readonly attempts: number,
  ) {
    this.#publisher = new JobPublisher(jobs);
    this.label = `queue ${jobs.name}`;
  }

  get receiver(): Receiver {
    return throughEngine('The job', this.jobs.engine.maxValueBytes);
  }

  send(request: Request): void {
    try {
      const { op, member, parcel } = request;
      if (this.closed || this.jobs.engine.nats.isClosed()) throw clusterClosed();
      if ((op !== Type.Call && op !== Type.Each) || member.path.length > 1) {
        throw new ForklineError(
          'ERR_DENIED',
          `A queue can call the object's own methods, and cannot reach "${member.name}".`,
        );
      }
      checkValue('The name of a method on a queue', member.name || 'object', nameRule);
      const args = encodeArguments(parcel, 'The job', this.jobs.engine.maxValueBytes);
      const replyTo = `${this.#listen()}.${++this.#lastId}`;
      const bytes = packJob({ replyTo, method: [...member.path], attempts: this.attempts }, args);
      const job: Job = { replyTo, bytes, request, round: 0, sequence: undefined, audits: 0, missing: 0 };
      this.#jobs.set(replyTo, job);
      request.onCancel = () => this.#withdraw(job);
      this.#submit(job);
    } catch (error) {
      request.reject(error);
    }
  }

  /** Jobs that the engine has accepted still run. */
  close(): void {
    this.closed = true;
    this.#cancelAudit?.();
    this.#inbox?.subscription.unsubscribe();
    for (const { request } of this.#jobs.values()) request.reject(clusterClosed());
    this.#jobs.clear();
  }

  #listen(): string {
    if (this.#inbox) return this.#inbox.prefix;
    const { nats, clients, inboxPrefix } = this.jobs.engine;
    const prefix = clients.core.createInbox(inboxPrefix);
    const subscription = nats.subscribe(`${prefix}.*`, {
      callback: (_error, message) => this.#receive(message?.subject, message?.data),
    });
    this.#inbox = { prefix, subscription };
    return prefix;
  }

  /** A job that ran twice answers twice, and the first answer counts. */
  #receive(replyTo: string, data: Uint8Array): void {
    const job = this.#jobs.get(replyTo);
    if (!job) return;
    this.#jobs.delete(replyTo);
    const [failed, value] = inScope(job.request.scope, () => decodeOutcome(data));
    // A batch of `map` is one item here, since each job is shared out by itself.
    if (job.request.op === Type.Each) job.request.resolve([1, failed, value] satisfies BatchReply);
    else if (failed) job.request.reject(value);
    else job.request.resolve(value);
  }

  #submit(job: Job): void {
    Object.assign(job, { round: job.round + 1, sequence: undefined, audits: 0, missing: 0 });
    this.#unsent.push(job);
    if (this.#publishing < PUBLISH_WINDOW) void this.#publish();
    this.#cancelAudit ??= after(AUDIT_MS, () => this.#audit());
  }

  async #publish(): Promise<void> {
    const { jobs } = this;
    const { engine } = jobs;
    this.#publishing++;
    for (let next = this.#unsent.shift(); next; next = this.#unsent.shift()) {
      const job = next;
      const publish = async () =>
        this.#jobs.has(job.replyTo) ? this.#publisher.store(`${job.replyTo}.${job.round}`, job.bytes) : undefined;
      try {
        job.sequence = await engine.persist(`submit a job to "${jobs.name}"`, () => jobs.use(publish));
        if (job.withdrawn) this.#withdraw(job);
      } catch (error) {
        // Those behind it have waited for the same engine.
        for (const failed of [job, ...this.#unsent.drain()]) {
          if (this.#jobs.delete(failed.replyTo))
            failed.request.reject(
              new ForklineError((error as ForklineError).code, (error as Error).message, { cause: error }),
            );
        }
      }
    }
    this.#publishing--;
  }

  /** A job that has started is not stopped. One that has not is taken off the queue, if the engine can be reached. */
  #withdraw(job: Job): void {
    job.withdrawn = true;
    this.#jobs.delete(job.replyTo);
    if (job.sequence !== undefined)
      this.jobs.engine.manager.streams.deleteMessage(this.jobs.stream, job.sequence, false).catch(ignore);
  }

  /** An outcome is not stored, and is lost if this process is out of touch as it comes. Its job is then submitted again. */
  async #audit(): Promise<void> {
    const { manager } = this.jobs.engine;
    const { stream } = this.jobs;
    const isGone = async ({ sequence, replyTo }: Job) => {
      const stored = await manager.streams
        .getMessage(stream, { seq: sequence as number })
        .catch((error) => (isApiError(error, 10037) ? null : Promise.reject(error)));
      return !stored || unpackJob(stored.data)?.envelope.replyTo !== replyTo;
    };
    const audit = async () => {
      const overdue = [...this.#jobs.values()].filter((job) => job.sequence !== undefined && job.audits++ > 0);
      if (overdue.length === 0) return;
      const { delivered, num_pending: pending } = await manager.consumers.info(stream, CONSUMER);
      // A job that no machine has been given yet is safe, if anything at all is waiting.
      const started = overdue.filter((job) => pending === 0 || (job.sequence as number) <= delivered.stream_seq);
      const sample = started.map((job) => ({ job, rank: Math.random() - job.missing })).sort((a, b) => a.rank - b.rank);
      await Promise.all(
        sample.slice(0, AUDIT_LOOKUPS).map(async ({ job }) => {
          job.missing = (await isGone(job)) ? job.missing + 1 : 0;
          // The first time, its outcome may only be on its way.
          if (job.missing > 1 && this.#jobs.has(job.replyTo)) this.#submit(job);
        }),
      );
    };
    await this.jobs.use(audit).catch(ignore);
    if (this.jobs.engine.nats.isClosed()) this.close();
    this.#cancelAudit = this.#jobs.size > 0 ? after(AUDIT_MS, () => this.#audit()) : undefined;
  }
}
