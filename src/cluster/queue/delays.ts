// A delayed job waits in a separate stream. Machines hand it back to the engine (a NAK with a delay) until it is due,
// and then move it to the queue.
import { messageOf } from '../../base/errors.js';
import { atMost, pause, wallClock } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import { REQUEST_MS } from '../engine.js';
import { unpackJob } from './envelope.js';
import { type Delivery, later, Pulls, tell, Verdict } from './pull.js';
import type { JobStore } from './store.js';

const BATCH = 128;
/** How often a machine checks whether the stream of delayed jobs exists yet, in case it missed the notice. */
const LOOK_MS = 5000;
const RETRY_MS = 500;
/**
 * If the engine limits unacknowledged jobs (`max_ack_pending`), a job that is not due soon moves to the back of the
 * stream after this long, so that it does not block the others.
 */
const TURN_MS = 5000;

/** @internal */
export class Delays {
  readonly #pulls: Pulls;
  #isStopped = false;
  #rest = new AbortController();
  #moving: Promise<unknown> = Promise.resolve();

  constructor(private readonly store: JobStore) {
    this.#pulls = new Pulls(store.delayed);
  }

  /** Goes on until it is stopped. */
  async run(): Promise<void> {
    const { delayed } = this.store;
    while (!this.#isStopped) {
      this.#rest = new AbortController();
      const { signal } = this.#rest;
      if (!delayed.consumer && !(await delayed.progress().catch(() => false))) await pause(LOOK_MS, signal);
      else await this.#take(true).catch(() => pause(RETRY_MS, signal));
    }
  }

  /** Called when a job has been delayed, which means that the stream now exists. */
  wake(): void {
    this.#rest.abort();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.wake();
    await atMost(
      REQUEST_MS,
      this.#pulls.withdraw().then(() => this.#moving),
    );
  }

  /** Processes one batch of delayed jobs without waiting for more, and resolves to whether any was due. */
  sweep(): Promise<boolean> {
    return this.#take(false).finally(() => this.#pulls.withdraw());
  }

  async #take(waits: boolean): Promise<boolean> {
    const moves: Promise<boolean>[] = [];
    const take = (delivery: Delivery) => {
      const move = this.#move(delivery);
      moves.push(move);
      this.#moving = Promise.all([this.#moving, move]).then(() => {});
    };
    await this.store.delayed.use(async () => this.#isStopped || this.#pulls.ask(BATCH, take, waits));
    return (await Promise.all(moves)).includes(true);
  }

  async #move(delivery: Delivery): Promise<boolean> {
    const { store } = this;
    const job = unpackJob(delivery.message.data);
    if (!job) {
      tell(delivery, Verdict.NoJob);
      return false;
    }
    const { due = 0, ...envelope } = job.envelope;
    const left = due - wallClock();
    const takesTurns = (store.delayed.consumer?.max_ack_pending ?? -1) > 0 && left > TURN_MS;
    if (left > 0 && !(takesTurns && delivery.times > 1)) {
      tell(delivery, later(takesTurns ? TURN_MS : left));
      return false;
    }
    try {
      await store.add(left > 0 ? job : { envelope, args: job.args }, `due.${due}.${delivery.sequence}`);
      await store.engine.nats
        .request(delivery.message.reply as string, Verdict.Done, { timeout: REQUEST_MS })
        .catch(() => {});
      return left <= 0;
    } catch (error) {
      if (Object(error).code !== 'ERR_QUEUE_FULL' && !this.#isStopped)
        warnOnce(`A delayed job has to wait. ${messageOf(error)}`);
      tell(delivery, later(RETRY_MS));
      return false;
    }
  }
}
