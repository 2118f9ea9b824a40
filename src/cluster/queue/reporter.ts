// What a machine tells the engine, the callers and its own operator about the jobs that it was given.
import { type Channel, channel } from 'node:diagnostics_channel';
import type { Cancel } from '../../base/cancel.js';
import { ignore, messageOf } from '../../base/errors.js';
import { atMost, wallClock } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import { encodeOutcome, type Outcome } from '../copies.js';
import { PREFIX } from '../engine.js';
import { afresh, type Envelope, type StoredJob } from './envelope.js';
import { LARGE_BYTES } from './publisher.js';
import { type Delivery, tell, Verdict } from './pull.js';
import { DENIED, HELD, type Held } from './replies.js';
import { Room } from './room.js';
import type { JobStore } from './store.js';
import { ACK_MS } from './stream.js';
import type { JobFailure } from './types.js';

const DEFAULT_BACKOFF_MS = 1000;
const LONGEST_BACKOFF_MS = 86_400_000;
const JITTER = 0.25;
const HELD_PER_MESSAGE = 1000;

const failures: Channel = channel('forkline:job-failed');

/** A job that this machine has been given, with its latest delivery. @internal */
export interface Given extends StoredJob {
  delivery: Delivery;
  /** Set when the job starts to be removed from a full store before its outcome is stored. */
  stopAnswering?: Cancel | undefined;
  hasLeft?: boolean;
}

/** @internal */
export class Reporter {
  readonly close: Cancel;
  readonly #room: Room;

  constructor(private readonly store: JobStore) {
    this.#room = new Room(store);
    this.close = store.engine.denials.listen(({ operation, subject }) => {
      if (operation !== 'publish' || subject.startsWith('$') || subject.startsWith(`${PREFIX}.`)) return;
      const inbox = `${subject.split('.')[0]}.>`;
      warnOnce(
        `NATS does not let this machine publish the outcomes of "${store.name}". Add ${inbox} to its permissions.`,
      );
      this.#publish(DENIED + subject);
    });
  }

  /** Reports progress, so that the engine does not redeliver these jobs and their callers do not look them up. */
  running(jobs: Given[]): void {
    for (const { delivery } of jobs) tell(delivery, Verdict.Running);
    this.#locate(jobs.map(({ envelope, delivery }) => [envelope, delivery.sequence]));
  }

  failed({ envelope }: Given, error: unknown, willRetry: boolean): void {
    const failure: JobFailure = {
      queue: this.store.name,
      id: envelope.id,
      method: envelope.method.join('.'),
      error,
      willRetry,
    };
    if (failures.hasSubscribers) failures.publish(failure);
  }

  /** Encodes an outcome. A result that cannot be sent becomes a failure. `error` is set for any failure. */
  encode([failed, value]: Outcome): { bytes: Buffer; error?: [unknown] } {
    let error: [unknown] | undefined = failed ? [value] : undefined;
    const bytes = encodeOutcome([failed, value], this.store.engine.maxValueBytes, (problem) => (error ??= [problem]));
    return { bytes, error };
  }

  /** Replies to a waiting caller, then acknowledges the job. If this process dies in between, the job runs again. */
  reply(job: Given, bytes: Buffer): Promise<void> | undefined {
    const { uplink, nats } = this.store.engine;
    const send = () => {
      this.#publish(job.envelope.replyTo, bytes);
      tell(job.delivery, Verdict.Done);
    };
    if (bytes.length < LARGE_BYTES) return void send();
    return uplink.hold(bytes.length, () => {
      send();
      return atMost(ACK_MS, nats.flush().catch(ignore));
    });
  }

  /** For a submitted job, which leaves the queue only once its outcome is stored. */
  async record(job: Given, bytes: Buffer, error: [unknown] | undefined): Promise<void> {
    const { store } = this;
    const id = job.envelope.id as string;
    const { envelope, delivery } = job;
    if (error) await this.#room.for(() => store.addFailure(job, error[0]), Infinity, undefined);
    const write = async () => {
      const ending = await store.end(id, error ? 'failed' : 'done', bytes, envelope);
      // Remove a stale failure. An earlier machine may have died between storing the failure and the outcome, or a
      // `retry()` may have died before it removed the failure.
      if (ending !== 'failed' && (error || delivery.times > 1 || envelope.retried)) await store.removeFailure(id);
    };
    const leave = async () => {
      job.stopAnswering ??= store.answerFor(id);
      await store.jobs.remove(delivery.sequence);
      job.hasLeft = true;
    };
    await this.#room.for(write, bytes.length, error || job.hasLeft ? undefined : leave);
    tell(job.delivery, Verdict.Done);
  }

  /** The envelope of a job's next try, if it has one left. */
  nextTry({ envelope }: Given): (Envelope & { due: number }) | undefined {
    const { id, retries = 0, tries = 0, backoff = DEFAULT_BACKOFF_MS } = envelope;
    if (id === undefined || tries >= retries) return undefined;
    const pause = Math.min(backoff * 2 ** Math.min(tries, 60), Math.max(backoff, LONGEST_BACKOFF_MS));
    return { ...afresh(envelope, tries + 1), due: wallClock() + Math.ceil(pause * (1 + JITTER * Math.random())) };
  }

  async postpone(job: Given, envelope: Envelope): Promise<void> {
    await this.store.add({ envelope, args: job.args }, keyFor(job, `try${envelope.tries}`));
    this.store.notify();
    tell(job.delivery, Verdict.Done);
  }

  /**
   * The engine counts each delivery as an attempt, and a delivered job as running. Where either would be wrong, the job
   * is replaced by a copy at the back of the queue.
   */
  async giveBack(job: Given, hasStarted: boolean): Promise<void> {
    const { attempts, spent = 0, id } = job.envelope;
    const used = job.delivery.times - (hasStarted ? 0 : 1);
    if ((hasStarted && id === undefined) || used >= attempts) return tell(job.delivery, Verdict.Returned);
    const envelope = { ...job.envelope, attempts: attempts - used, spent: spent + used };
    try {
      const { seq } = await this.store.add({ envelope, args: job.args }, keyFor(job, 'back'));
      this.#locate([[envelope, seq]]);
      tell(job.delivery, Verdict.Done);
    } catch (error) {
      if (Object(error).code === 'ERR_DENIED')
        warnOnce(`A job that is given back loses an attempt. ${messageOf(error)}`);
      tell(job.delivery, Verdict.Returned);
    }
  }

  #locate(jobs: [Envelope, sequence: number][]): void {
    const byInbox = new Map<string, Held>();
    for (const [{ id, replyTo }, sequence] of jobs) {
      const dot = replyTo.lastIndexOf('.');
      if (id !== undefined || dot < 0) continue;
      const subject = replyTo.slice(0, dot + 1) + HELD;
      if (!byInbox.has(subject)) byInbox.set(subject, []);
      byInbox.get(subject)?.push([replyTo.slice(dot + 1), sequence]);
    }
    for (const [subject, held] of byInbox)
      while (held.length > 0) this.#publish(subject, JSON.stringify(held.splice(0, HELD_PER_MESSAGE)));
  }

  #publish(subject: string, body?: Buffer | string): void {
    const { nats } = this.store.engine;
    if (!nats.isClosed()) nats.publish(subject, body);
  }
}

/** The deduplication key for one step of one job. Every try uses the same key, so the engine stores only one copy. */
function keyFor({ envelope, delivery }: Given, step: string): string {
  return `${envelope.replyTo}.${delivery.sequence}.${step}`;
}
