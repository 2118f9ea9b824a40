import type { Subscription } from '@nats-io/transport-node';
import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore } from '../../base/errors.js';
import { after } from '../../base/time.js';
import type { BatchReply } from '../../rpc/calls/batch.js';
import type { Request, Target } from '../../rpc/calls/call.js';
import { inContext } from '../../rpc/context.js';
import { Type } from '../../rpc/messages.js';
import type { Receiver } from '../../wire/parcel.js';
import { decodeOutcome, encodeArguments, throughEngine } from '../copies.js';
import { type Audited, findLost } from './audit.js';
import { checkMethod, notAMethod } from './envelope.js';
import type { Producer } from './producer.js';
import { DENIED, HELD, type Held } from './replies.js';
import type { JobStore } from './store.js';

const AUDIT_MS = 2000;
/** A call fails after its outcome has been lost this many times, since a further try is unlikely to help. */
const MAX_ROUNDS = 5;

interface Job extends Audited {
  readonly request: Request;
  /** How often it has been submitted. */
  round: number;
  withdrawn?: boolean;
}

/** Submits calls as jobs, and waits for their outcomes. @internal */
export class Caller implements Target {
  readonly label: string;
  readonly #store: JobStore;
  readonly #jobs = new Map<string, Job>();
  #lastId = 0;
  #inbox: { prefix: string; subscriptions: Subscription[] } | undefined;
  #cancelAudit: Cancel | undefined;

  constructor(private readonly producer: Producer) {
    this.#store = producer.store;
    this.label = `queue ${producer.store.name}`;
  }

  get receiver(): Receiver {
    return throughEngine('The job', this.#store.engine.maxValueBytes);
  }

  get closed(): boolean {
    return this.producer.closed;
  }

  send(request: Request): void {
    const { engine } = this.#store;
    try {
      const { op, member, parcel } = request;
      if (this.closed || engine.nats.isClosed()) throw engine.closedError();
      if ((op !== Type.Call && op !== Type.Each) || member.path.length > 1) throw notAMethod(member.name);
      checkMethod(member.name || 'object');
      const args = encodeArguments(parcel, 'The job', engine.maxValueBytes);
      const replyTo = `${this.#listen()}.${++this.#lastId}`;
      const envelope = { replyTo, method: [...member.path], attempts: this.producer.attempts };
      const job: Job = { envelope, args, request, round: 0, sequence: undefined, audits: 0, missing: 0 };
      this.#jobs.set(replyTo, job);
      request.onCancel = () => this.#withdraw(job);
      void this.#submit(job);
    } catch (error) {
      request.reject(error);
    }
  }

  /** Jobs that the engine has accepted still run. */
  close(): void {
    this.#cancelAudit?.();
    for (const subscription of this.#inbox?.subscriptions ?? []) subscription.unsubscribe();
    for (const { request } of this.#jobs.values()) request.reject(this.#store.engine.closedError());
    this.#jobs.clear();
  }

  #listen(): string {
    if (this.#inbox) return this.#inbox.prefix;
    const { nats, clients, inboxPrefix } = this.#store.engine;
    const prefix = clients.core.createInbox(inboxPrefix);
    const outcomes = nats.subscribe(`${prefix}.*`, {
      callback: (_error, message) => this.#receive(prefix, message?.subject, message?.data),
    });
    const denials = nats.subscribe(`${DENIED}${prefix}.*`, {
      callback: (error, message) => void (error ?? this.#denied(message.subject.slice(DENIED.length))),
    });
    this.#inbox = { prefix, subscriptions: [outcomes, denials] };
    return prefix;
  }

  /** A job that ran twice answers twice, and the first answer counts. */
  #receive(prefix: string, replyTo: string, data: Uint8Array): void {
    const job = this.#jobs.get(replyTo);
    if (!job) return void (replyTo === `${prefix}.${HELD}` && this.#hear(prefix, data));
    this.#jobs.delete(replyTo);
    const [failed, value] = inContext(job.request.context, () => decodeOutcome(data));
    // On a queue, a batch of `map` has one item, because jobs are distributed one by one.
    if (job.request.op === Type.Each) job.request.resolve([1, failed, value] satisfies BatchReply);
    else if (failed) job.request.reject(value);
    else job.request.resolve(value);
  }

  #hear(prefix: string, data: Uint8Array): void {
    try {
      for (const [call, sequence] of JSON.parse(Buffer.from(data).toString()) as Held) {
        const job = this.#jobs.get(`${prefix}.${call}`);
        if (job) Object.assign(job, { sequence: Math.max(sequence, job.sequence ?? 0), audits: 0, missing: 0 });
      }
    } catch {
      // Ignore a malformed message, which cannot be from a machine.
    }
  }

  #denied(replyTo: string): void {
    const message = `The job has run, but NATS does not let its machine publish the outcome to ${replyTo}. Add that inbox prefix to the machine's permissions.`;
    this.#fail(replyTo, new ForklineError('ERR_DENIED', message));
  }

  #fail(replyTo: string, error: unknown): void {
    this.#jobs.get(replyTo)?.request.reject(error);
    this.#jobs.delete(replyTo);
  }

  async #submit(job: Job): Promise<void> {
    const { replyTo } = job.envelope;
    if (++job.round > MAX_ROUNDS) {
      const message = `The job has left the queue ${MAX_ROUNDS} times, and its outcome never came. Check that NATS lets its machines publish to ${replyTo}.`;
      return this.#fail(replyTo, new ForklineError('ERR_DISCONNECTED', message));
    }
    job.sequence = undefined;
    job.audits = job.missing = 0;
    this.#cancelAudit ??= after(AUDIT_MS, () => this.#audit());
    try {
      const add = () => this.#store.add(job, `${replyTo}.${job.round}`, () => this.#jobs.has(replyTo));
      const { seq } = await this.producer.handOver(add);
      job.sequence = Math.max(seq, job.sequence ?? 0);
      if (job.withdrawn) this.#withdraw(job);
    } catch (error) {
      this.#fail(replyTo, error);
    }
  }

  /** A job that has started is not stopped. One that has not is taken off the queue, if the engine can be reached. */
  #withdraw(job: Job): void {
    job.withdrawn = true;
    this.#jobs.delete(job.envelope.replyTo);
    if (job.sequence) this.#store.jobs.remove(job.sequence).catch(ignore);
  }

  /**
   * A call's outcome is not stored, so it is lost if it arrives while this process is disconnected. The audit then
   * submits the job again.
   */
  async #audit(): Promise<void> {
    const lost = await findLost(this.#store.jobs, [...this.#jobs.values()]).catch(() => []);
    if (this.closed) return;
    for (const job of lost) if (this.#jobs.has(job.envelope.replyTo)) void this.#submit(job);
    this.#cancelAudit = this.#jobs.size > 0 ? after(AUDIT_MS, () => this.#audit()) : undefined;
  }
}
