// Where a queue keeps its jobs. A job is written to its next stream before it leaves the previous one, so a crash
// cannot lose it.

import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { decodeOutcome, encodeOutcome, type Outcome } from '../copies.js';
import { digestOf, type Engine, PREFIX, REQUEST_MS } from '../engine.js';
import type { Stored } from '../reader.js';
import { isOverBound, isTaken } from '../refusals.js';
import { type Envelope, packJob, type StoredJob, unpackJob } from './envelope.js';
import { type Headers, Publisher, type Receipt } from './publisher.js';
import { inBlocks, Stream } from './stream.js';

const DAY_MS = 86_400_000;
/**
 * The shortest `duplicate_window` that the engine accepts, so it fits any limit and any `keep`. Outcomes have no
 * message ids, so they need no deduplication.
 */
const DUPLICATES_MS = 100;
export const STATUS = 'Forkline-Status';
/** An error that has been cut down fits in this. */
const LEAST_ERROR_BYTES = 2048;

export type Ending = 'done' | 'failed' | 'cancelled';
export type Places = Record<'outcome' | 'job' | 'delayed' | 'failure', Stored | undefined>;

/** @internal */
export class JobStore {
  /** The jobs that are waiting or running. */
  readonly jobs: Stream;
  readonly delayed: Stream;
  /** At most one outcome for each job: the first to be stored wins. */
  readonly outcomes: Stream;
  /** The failed jobs, with their arguments. They do not expire. */
  readonly failures: Stream;
  /** The subject of notices to machines: the id of a cancelled job, or an empty message when a job has been delayed. */
  readonly notices: string;
  #takesSubmitted = false;

  constructor(
    readonly engine: Engine,
    readonly name: string,
    private readonly options: { keep?: number; maxBytes?: number },
  ) {
    const { keep, maxBytes } = options;
    const publisher = new Publisher(engine);
    const stream = (kind: string, configure: ConstructorParameters<typeof Stream>[4]) =>
      new Stream(engine, publisher, kind, name, configure);
    this.jobs = stream('queue', (subject) => ({ subjects: [subject, `${subject}.*`], retention: 'workqueue' }));
    this.delayed = stream('delayed', (subject) => ({ subjects: [`${subject}.*`], retention: 'workqueue' }));
    this.failures = stream('failures', (subject) => ({ subjects: [`${subject}.*`], max_msgs_per_subject: 1 }));
    this.outcomes = stream('outcomes', (subject) => ({
      subjects: [`${subject}.*`],
      max_msgs_per_subject: 1,
      discard_new_per_subject: true,
      republish: { src: `${subject}.>`, dest: `${feedOf(subject)}.>`, headers_only: true },
      ...agesFor(DAY_MS),
    }));
    this.notices = `${PREFIX}.notices.${engine.token('queue', name)}`;
    if (keep !== undefined) this.outcomes.demand(agesFor(keep));
    if (maxBytes === undefined) return;
    for (const bounded of [this.jobs, this.delayed])
      bounded.demand({ max_bytes: maxBytes === Infinity ? -1 : inBlocks(maxBytes), discard: 'new' });
  }

  /** Opens the streams that a machine needs before it starts to work. */
  async open(): Promise<void> {
    await Promise.all([this.jobs.open(), this.options.keep !== undefined && this.outcomes.open()]);
  }

  replyToFor(id: string): string {
    return subjectIn(this.outcomes, id);
  }

  /** Where the engine says that a job's outcome has been stored. */
  feedFor(id: string): string {
    return feedOf(this.replyToFor(id));
  }

  /** Adds a copy of a job to those that wait, or are delayed. A second copy with the same `key` is dropped. */
  add(job: StoredJob, key: string, isWanted?: () => boolean): Promise<Receipt> {
    const { id, due, replyTo } = job.envelope;
    const stream = due === undefined ? this.jobs : this.delayed;
    if (id !== undefined && !this.#takesSubmitted) {
      // A stream created by the build of 0.1.0 that had no `submit` has only the first of these subjects.
      this.jobs.demand({ subjects: [this.jobs.subject, `${this.jobs.subject}.*`] });
      this.#takesSubmitted = true;
    }
    const subject = id === undefined ? stream.subject : `${stream.subject}.${replyTo.slice(-32)}`;
    const what = `submit a job to "${this.name}"`;
    return stream.store(what, subject, packJob(job), { 'Nats-Msg-Id': key }, isWanted).catch((error) => {
      if (!isOverBound(error)) throw error;
      const message = `The queue "${this.name}" is full: ${messageOf(error.cause)}. Let its jobs run, or raise "maxBytes".`;
      throw new ForklineError('ERR_QUEUE_FULL', message, { method: job.envelope.method.join('.'), cause: error.cause });
    });
  }

  /** The reads are not atomic, so they can miss a job that is moving between streams. A second look finds it. */
  async find(id: string, looks: 1 | 2 = 2): Promise<Places | undefined> {
    const streams = [this.outcomes, this.jobs, this.delayed, this.failures];
    const found = await Promise.all(streams.map((stream) => stream.read(subjectIn(stream, id))));
    const [outcome, job, delayed, failure] = found;
    const isFormer =
      outcome && [job, delayed].some((copy) => copy && isRetried(outcome, unpackJob(copy.data)?.envelope));
    if (found.some(Boolean)) return { outcome: isFormer ? undefined : outcome, job, delayed, failure };
    return looks === 2 ? this.find(id, 1) : undefined;
  }

  /** For a retried job, this also removes the outcome from before the retry, if an engine crash has restored it. */
  async outcomeOf(id: string, job?: Envelope): Promise<Stored | undefined> {
    const outcome = await this.outcomes.read(this.replyToFor(id));
    if (!outcome || !isRetried(outcome, job)) return outcome;
    await this.outcomes.remove(outcome.seq);
    return this.outcomeOf(id, job);
  }

  /** Resolves to how the job has ended, which is `ending` unless another outcome came first. */
  async end(id: string, ending: Ending, bytes: Uint8Array, job?: Envelope): Promise<Ending> {
    try {
      await this.keep(this.outcomes, this.replyToFor(id), bytes, { [STATUS]: ending });
      return ending;
    } catch (error) {
      if (!isTaken(error)) throw error;
      const first = await this.outcomeOf(id, job);
      return first ? endingOf(first) : this.end(id, ending, bytes, job);
    }
  }

  /** The error is cut down if it does not fit in one message with the arguments. */
  async addFailure({ envelope, args }: StoredJob, error: unknown): Promise<void> {
    const outcome = encodeOutcome([true, error], Math.max(LEAST_ERROR_BYTES, this.engine.maxValueBytes - args.length));
    const bytes = packJob({ envelope: { ...envelope, argsBytes: args.length }, args: Buffer.concat([args, outcome]) });
    await this.keep(this.failures, subjectIn(this.failures, envelope.id as string), bytes, {});
  }

  async removeFailure(id: string): Promise<void> {
    const failure = await this.failures.read(subjectIn(this.failures, id));
    if (failure) await this.failures.remove(failure.seq);
  }

  /**
   * A node that exceeds its own `max_file_store` stalls its whole cluster, and then nothing can be deleted. So a
   * replicated queue with a bound stores its outcomes and failures only in space that the engine has reserved.
   */
  get #isGuarded(): boolean {
    return this.jobs.replicas > 1 && this.jobs.bound !== undefined;
  }

  /** Stores a message in the outcomes or failures stream. If the stream is full, raises its bound where possible. */
  async keep(stream: Stream, subject: string, bytes: Uint8Array, headers: Headers): Promise<Receipt> {
    try {
      if (!this.jobs.isKnown) await this.jobs.open();
      if (this.#isGuarded && !stream.isOpen) await stream.open();
      if (this.#isGuarded && stream.bound === undefined) await stream.reserve(this.jobs.bound as number);
      return await stream.store(`write to the queue "${this.name}"`, subject, bytes, headers);
    } catch (error) {
      if (!isOverBound(error) || !(await stream.grow(this.#isGuarded))) throw error;
      return this.keep(stream, subject, bytes, headers);
    }
  }

  /** Answers `isEnding` for a job that is in no stream, while this machine holds its outcome. */
  answerFor(id: string): Cancel {
    const questions = this.engine.nats.subscribe(`${this.notices}.${digestOf(id)}`, {
      callback: (error, question) => void (error ?? question.respond()),
    });
    return () => questions.unsubscribe();
  }

  /** For a job that is in no stream: whether a machine has its outcome, or has stored that since. */
  async isEnding(id: string): Promise<boolean> {
    const question = this.engine.nats.request(`${this.notices}.${digestOf(id)}`, '', { timeout: REQUEST_MS });
    return Boolean((await question.catch(ignore)) ?? (await this.outcomeOf(id)));
  }

  /** A notice only saves time, so one that cannot be sent does no harm. */
  notify(id = ''): void {
    if (!this.engine.nats.isClosed()) this.engine.nats.publish(this.notices, id);
  }
}

/** A machine with the build of 0.1.0 that had no `submit` publishes an outcome with no status header. */
export function endingOf({ header, data }: Stored): Ending {
  return (header?.get(STATUS) as Ending) || (decodeOutcome(data)[0] ? 'failed' : 'done');
}

export function unpackFailure({ data }: Stored): (StoredJob & { outcome: Outcome }) | undefined {
  const job = unpackJob(data);
  if (!job) return undefined;
  const { envelope, args } = job;
  return {
    envelope,
    args: args.subarray(0, envelope.argsBytes),
    outcome: decodeOutcome(args.subarray(envelope.argsBytes)),
  };
}

export function listQueues(engine: Engine): Promise<string[]> {
  return engine.persist('list the queues', async () => {
    const names = new Set<string>();
    for await (const { config } of engine.manager.streams.list()) {
      const kind = new RegExp(`^${PREFIX}_(queue|delayed)-`).exec(config.name)?.[1];
      const description = kind && JSON.parse(config.description ?? '{}');
      if (kind && description.env === engine.env) names.add(description[kind]);
    }
    return [...names].sort();
  });
}

/**
 * Whether an outcome is a failure from before `retry()`. nats-server 2.9 writes deletions to disk late, so a crash can
 * restore the outcome that `retry()` deleted.
 */
function isRetried(outcome: Stored, job: Envelope | undefined): boolean {
  return outcome.seq <= (job?.retried ?? 0) && endingOf(outcome) === 'failed';
}

function subjectIn(stream: Stream, id: string): string {
  return `${stream.subject}.${digestOf(id)}`;
}

function feedOf(subject: string): string {
  return subject.replace('.', '.feed.');
}

function agesFor(keep: number): { max_age: number; duplicate_window: number } {
  return { max_age: keep === Infinity ? 0 : keep * 1e6, duplicate_window: DUPLICATES_MS * 1e6 };
}
