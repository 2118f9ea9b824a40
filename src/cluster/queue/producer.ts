import { randomUUID } from 'node:crypto';
import { checkOptions, checkValue, integer, type Rules, rule } from '../../base/options.js';
import { deferred } from '../../base/promises.js';
import { atMost, wallClock } from '../../base/time.js';
import { encodeList } from '../copies.js';
import { nameRule } from '../options.js';
import { whileClaimed } from './claim.js';
import { checkMethod, type StoredJob } from './envelope.js';
import type { JobStore } from './store.js';
import type { SubmitOptions } from './types.js';

/** The engine times these delays, so the 24-day limit of `setTimeout` does not apply. */
const duration = rule('milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0 && value <= 9e12);
const submitRules: Rules<SubmitOptions> = { id: nameRule, delay: duration, retries: integer(0), backoff: duration };
const list = rule('an array', Array.isArray);

/** Hands this process's jobs to the engine. @internal */
export class Producer {
  closed = false;
  #underWay = 0;
  #onDrained: (() => void) | undefined;

  constructor(
    readonly store: JobStore,
    readonly attempts: number,
  ) {}

  /** Resolves to the job's id. */
  async submit(method: string, values: unknown[] = [], options?: SubmitOptions): Promise<string> {
    const { store, attempts } = this;
    checkMethod(method);
    checkValue('The arguments given to submit()', values, list);
    const { id: given, delay, retries, backoff } = checkOptions('submit()', options, submitRules);
    if (this.closed) throw store.engine.closedError();
    const id = given ?? randomUUID();
    const due = delay ? wallClock() + delay : undefined;
    const envelope = { replyTo: store.replyToFor(id), method: [method], attempts, id, retries, backoff, due };
    const job = { envelope, args: encodeList(values, 'The job', store.engine.maxValueBytes) };
    await this.handOver(async () => {
      // Create the streams now. A machine may need them when the engine has no room for a new stream, and the build of
      // 0.1.0 that had no `submit` never creates them.
      if (!store.outcomes.isOpen) await store.outcomes.open();
      if (!store.failures.isOpen) await store.failures.open();
      if (retries && !store.delayed.isOpen) await store.delayed.open();
      await (given === undefined ? store.add(job, id) : this.#addOnce(job, id));
      if (delay) store.notify();
    });
    return id;
  }

  /** Runs a task that `close` waits for. */
  async handOver<T>(task: () => Promise<T>): Promise<T> {
    this.#underWay++;
    try {
      return await task();
    } finally {
      if (--this.#underWay === 0) this.#onDrained?.();
    }
  }

  /** Accepts no more jobs, and waits up to the cluster's `timeout` for the accepted ones to reach the engine. */
  async close(): Promise<void> {
    this.closed = true;
    if (this.#underWay === 0) return;
    const drained = deferred<void>();
    this.#onDrained = drained.resolve;
    await atMost(this.store.engine.timeout, drained.promise);
  }

  async #addOnce(job: StoredJob, id: string): Promise<void> {
    const { store } = this;
    await whileClaimed(store, id, () => this.#addIfNew(job, id)).catch(async (error) => {
      // A full store cannot take the claim. That is no error if the job already exists.
      if (error.code !== 'ERR_STORAGE' || !(await store.find(id))) throw error;
    });
  }

  /**
   * Release 0.1.0 makes no claim, and relies on this deduplication key alone. The engine may still remember the key
   * from a job that is no longer kept, and the job is then added under a new key.
   */
  async #addIfNew(job: StoredJob, id: string): Promise<void> {
    const token = job.envelope.replyTo.slice(-32);
    for (let key = token; !(await this.store.find(id)); ) {
      const { duplicate, seq } = await this.store.add(job, key);
      if (!duplicate) return;
      key = `${token}.${seq}`;
    }
  }
}
