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
  /** Set once it begins to leave a full store ahead of its outcome. */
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

  /** Keeps the engine from giving these to another machine, and their callers from looking for them. */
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

  /** The outcome as it will travel. A result that cannot has become a failure, and `error` then says why. */
  encode([failed, value]: Outcome): { bytes: Buffer; error?: [unknown] } {
    let error: [unknown] | undefined = failed ? [value] : undefined;
    const bytes = encodeOutcome([failed, value], this.store.engine.maxValueBytes, (problem) => (error ??= [problem]));
    return { bytes, error };
  }

  /** For a caller that waits. The outcome goes first, so that a death in between runs the job again. */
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
      // A machine that had it before may have died between those two steps, and so may whoever retried it.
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
   * The engine counts each delivery as an attempt, and a job that it has given out as running. So where either would be
   * wrong, a copy goes to the back of the queue in its place.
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

/** The same for every try at one step of one job, so that the engine takes one copy. */
function keyFor({ envelope, delivery }: Given, step: string): string {
  return `${envelope.replyTo}.${delivery.sequence}.${step}`;
}
