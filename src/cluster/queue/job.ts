import { onAbort } from '../../base/cancel.js';
import { ForklineError } from '../../base/errors.js';
import { abortSignal, checkOptions, milliseconds } from '../../base/options.js';
import { deferred } from '../../base/promises.js';
import { after, pause, wallClock } from '../../base/time.js';
import { decodeOutcome, encodeOutcome, type Outcome } from '../copies.js';
import type { Stored } from '../reader.js';
import { whileClaimed } from './claim.js';
import { afresh, unpackJob } from './envelope.js';
import type { Producer } from './producer.js';
import { endingOf, type JobStore, type Places, unpackFailure } from './store.js';
import type { Job, JobStatus } from './types.js';

/** The engine's notification of an outcome can be lost, so the job is also polled, at growing intervals. */
const FIRST_LOOK_MS = 1000;
const LONGEST_LOOK_MS = 10_000;

/** @internal */
export class SubmittedJob implements Job {
  readonly #store: JobStore;
  readonly #producer: Producer;
  readonly #closing: AbortSignal;

  constructor(
    readonly id: string,
    producer: Producer,
    closing: AbortSignal,
  ) {
    this.#store = producer.store;
    this.#producer = producer;
    this.#closing = closing;
  }

  async status(): Promise<JobStatus> {
    const { outcome, job, delayed, failure } = (await this.#store.find(this.id)) ?? {};
    if (outcome) return endingOf(outcome);
    if (job) return job.seq <= ((await this.#store.jobs.progress())?.delivered.stream_seq ?? 0) ? 'running' : 'waiting';
    if (delayed) return (unpackJob(delayed.data)?.envelope.due ?? 0) > wallClock() ? 'delayed' : 'waiting';
    return failure ? 'failed' : (await this.#store.isEnding(this.id)) ? 'running' : 'unknown';
  }

  async result(options?: { timeout?: number; signal?: AbortSignal }): Promise<unknown> {
    const { timeout = Infinity, signal } = checkOptions('result()', options, {
      timeout: milliseconds,
      signal: abortSignal,
    });
    const { engine } = this.#store;
    signal?.throwIfAborted();
    if (this.#closing.aborted) throw engine.closedError();
    const { promise, resolve, reject } = deferred<Outcome>();
    const late = `The job "${this.id}" has no outcome after ${timeout} ms. It goes on: ask again, or cancel it.`;
    const watch = { isOver: false, news: new AbortController() };
    const feed = engine.nats.subscribe(this.#store.feedFor(this.id), {
      callback: (_error, news) => {
        this.#store.outcomes.expect(Number(news?.headers?.get('Nats-Msg-Size')) || 0);
        watch.news.abort();
      },
    });
    const cleanUps = [
      after(timeout, () => reject(new ForklineError('ERR_TIMEOUT', late))),
      onAbort(this.#closing, () => reject(engine.closedError())),
      ...(signal ? [onAbort(signal, reject)] : []),
    ];
    this.#awaitOutcome(watch).then((outcome) => outcome && resolve(outcome), reject);
    const [failed, value] = await promise.finally(() => {
      watch.isOver = true;
      watch.news.abort();
      feed.unsubscribe();
      for (const cleanUp of cleanUps) cleanUp();
    });
    if (failed) throw value;
    return value;
  }

  cancel(): Promise<boolean> {
    return this.#producer.handOver(() => this.#cancel());
  }

  retry(): Promise<boolean> {
    return this.#producer.handOver(() => this.#retry());
  }

  async #cancel(): Promise<boolean> {
    const store = this.#store;
    const before = await store.find(this.id);
    if (!before || (before.outcome && endingOf(before.outcome) === 'done')) return false;
    await this.#removeFailedOutcome(before.outcome);
    const error = new ForklineError(
      'ERR_CANCELLED',
      `The job "${this.id}" was cancelled. Submit it again, under a new id.`,
    );
    const end = () => store.end(this.id, 'cancelled', encodeOutcome([true, error], store.engine.maxValueBytes));
    const ending = await end().catch(async (cause) => {
      if (cause.code !== 'ERR_STORAGE') throw cause;
      // The store is full, and cancelling is how users free space. So remove the job before storing its outcome.
      await this.#remove(before);
      return end().catch((again) => (again.code === 'ERR_STORAGE' ? 'cancelled' : Promise.reject(again)));
    });
    if (ending === 'done') return false;
    if (ending === 'failed')
      return this.#removeFailedOutcome(await store.outcomeOf(this.id)).then(() => this.#cancel());
    // A machine looks for an outcome before it starts a job, so a copy that is missed here does not run either.
    store.notify(this.id);
    const places = await store.find(this.id, 1);
    if (places) await this.#remove(places);
    return true;
  }

  async #remove({ job, delayed, failure }: Places): Promise<void> {
    const store = this.#store;
    await Promise.all([
      job && store.jobs.remove(job.seq),
      delayed && store.delayed.remove(delayed.seq),
      failure && store.failures.remove(failure.seq),
    ]);
  }

  async #retry(): Promise<boolean> {
    const store = this.#store;
    const [start, before] = await Promise.all([store.outcomes.state(), store.find(this.id)]);
    if (!hasFailed(before)) return false;
    return whileClaimed(store, this.id, async () => {
      const places = await store.find(this.id);
      // Another process may have retried it meanwhile, and it may even have failed again.
      if (!hasFailed(places) || (places.outcome?.seq ?? 0) > (start?.last_seq ?? 0)) return false;
      const { outcome, job, failure } = places;
      const failed = failure && unpackFailure(failure);
      if (!failed) {
        if (job) return false;
        const message = `The job "${this.id}" failed on a machine of a release that keeps no arguments. Submit it again, under a new id.`;
        throw new ForklineError('ERR_NO_SUCH_JOB', message);
      }
      const retried = (await store.outcomes.state())?.last_seq;
      // Until the new copy is stored, the job's entry in `failures` is what keeps it from being lost.
      await this.#removeFailedOutcome(outcome);
      // If a long outage has let the claim expire, this key still makes two retries of one failure add one job.
      const key = `${failed.envelope.replyTo}.retry.${failure.seq}`;
      await store.add({ envelope: { ...afresh(failed.envelope, 0), retried }, args: failed.args }, key);
      await store.failures.remove(failure.seq);
      return true;
    });
  }

  async #removeFailedOutcome(outcome: Stored | undefined): Promise<void> {
    if (outcome && endingOf(outcome) === 'failed') await this.#store.outcomes.remove(outcome.seq);
  }

  async #awaitOutcome(watch: { isOver: boolean; news: AbortController }): Promise<Outcome | undefined> {
    for (let ms = FIRST_LOOK_MS; !watch.isOver; ms = Math.min(2 * ms, LONGEST_LOOK_MS)) {
      watch.news = new AbortController();
      // The engine has accepted the job, so keep waiting however long the engine is unreachable.
      const outcome = await this.#look(ms === FIRST_LOOK_MS || ms === LONGEST_LOOK_MS).catch((error) =>
        error.code === 'ERR_NO_QUORUM' ? undefined : Promise.reject(error),
      );
      if (outcome) return outcome;
      await pause(ms, watch.news.signal);
    }
    return undefined;
  }

  /** With `everywhere`, also checks that the job exists, which downloads the job. */
  async #look(everywhere: boolean): Promise<Outcome | undefined> {
    const stored = await this.#store.outcomeOf(this.id);
    // A stored failure may date from before a `retry()`. Only the job's new copy shows whether it does.
    if (stored ? endingOf(stored) !== 'failed' : !everywhere) return stored && decodeOutcome(stored.data);
    const places: Places | undefined = await this.#store.find(this.id);
    if (!places && stored) return decodeOutcome(stored.data);
    if (!places && (await this.#store.isEnding(this.id))) return undefined;
    if (!places) {
      const message = `The queue "${this.#store.name}" has no job "${this.id}". Check the id and "env", or raise "keep".`;
      throw new ForklineError('ERR_NO_SUCH_JOB', message);
    }
    const { outcome, job, delayed, failure } = places;
    if (outcome) return decodeOutcome(outcome.data);
    return failure && !job && !delayed ? unpackFailure(failure)?.outcome : undefined;
  }
}

function hasFailed(places: Places | undefined): places is Places {
  const { outcome, job, delayed, failure } = places ?? {};
  return outcome ? endingOf(outcome) === 'failed' : !job && !delayed && failure !== undefined;
}
