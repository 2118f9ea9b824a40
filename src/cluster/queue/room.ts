// A job leaves the queue only after its outcome is stored, so a full store would stay full. This module frees space.
import type { JetStreamAccountStats } from '@nats-io/jetstream';
import { ForklineError } from '../../base/errors.js';
import { now, pause } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import { encodeOutcome } from '../copies.js';
import { limitsOf } from '../fit.js';
import { isFull, isOverBound, isTaken } from '../refusals.js';
import { Window } from '../window.js';
import { endingOf, type JobStore, STATUS } from './store.js';
import type { Stream } from './stream.js';

/** A stream with a smaller share of the account's storage is not what has filled it. */
const LEAST_SHARE = 1 / 16;
/** How much of the outcomes' bytes is freed at a time. */
const DROPPED_SHARE = 1 / 16;
/** An outcome of this size is hardly larger than the "result was dropped" note that would replace it. */
const SMALL_BYTES = 1024;
/** How long the nodes of a cluster can take to tell each other how much an account has stored. */
const LAG_MS = 2000;
const RETRY_MS = 50;

/** @internal */
export class Room {
  readonly #turns = new Window(1, Infinity);
  /** The sequence at which to look for the next large outcome. Earlier outcomes are small. */
  #next = 1;
  /** The subjects of dropped results, whose notes have yet to be stored. */
  readonly #owed: string[] = [];

  constructor(private readonly store: JobStore) {}

  /**
   * Runs `write`, and while the store is full, frees space and runs it again. `bytes` is what `write` adds to the
   * outcomes, or `Infinity` if it writes elsewhere. `leave`, if given, removes the job before its outcome is stored.
   * Rejects if this queue has nothing worth removing.
   */
  async for(write: () => Promise<void>, bytes: number, leave: (() => Promise<void>) | undefined): Promise<void> {
    if (!(await refusalOf(write))) return;
    // One write at a time, so that no more is deleted than necessary.
    return this.#turns.hold(0, async () => {
      for (let [mayLeave, freedAt] = [true, -Infinity]; ; ) {
        const refusal = await refusalOf(() => this.#leaveNotes().then(write));
        if (!refusal) return;
        const mayBeLagging = this.store.outcomes.replicas > 1 && !isOverBound(refusal) && now() - freedAt < LAG_MS;
        if (mayBeLagging && !(await this.#isPastLimit())) {
          await pause(RETRY_MS);
          continue;
        }
        const filler = await this.#filler(refusal, bytes);
        if (filler === 'jobs' && leave && mayLeave) await leave();
        else if (filler !== 'outcomes' || !(await this.#dropOldest())) throw refusal;
        [mayLeave, freedAt] = [mayLeave && filler !== 'jobs', now()];
      }
    });
  }

  /** Because of the lag, a cluster can store several times an account's limit. Waiting does not help with that. */
  async #isPastLimit(): Promise<boolean> {
    const { replicas } = this.store.outcomes;
    const [[ofJobs, ofOutcomes], account] = await Promise.all([this.#sizes(), this.#account()]);
    const { max_storage: limit } = limitsOf(account, replicas);
    // A tier's limit may count each message once, and an account's own limit counts every replica.
    return limit > 0 && (ofJobs + ofOutcomes) * (account.tiers ? 1 : replicas) > limit;
  }

  #sizes(): Promise<[ofJobs: number, ofOutcomes: number]> {
    const bytesIn = async (stream: Stream) => (await stream.state())?.bytes ?? 0;
    return Promise.all([bytesIn(this.store.jobs), bytesIn(this.store.outcomes)]);
  }

  #account(): Promise<JetStreamAccountStats> {
    const { engine } = this.store;
    return engine.persist('ask for the storage in use', () => engine.manager.getAccountInfo());
  }

  async #filler(refusal: ForklineError, bytes: number): Promise<'jobs' | 'outcomes' | undefined> {
    const { outcomes } = this.store;
    const [ofJobs, ofOutcomes] = await this.#sizes();
    if (isOverBound(refusal)) return ofOutcomes > bytes ? 'outcomes' : undefined;
    const { storage } = await this.#account();
    if (Math.max(ofJobs, ofOutcomes) * outcomes.replicas < storage * LEAST_SHARE) return undefined;
    return ofJobs > ofOutcomes ? 'jobs' : 'outcomes';
  }

  /** Replaces the oldest large results with notes. If all outcomes are small, deletes the oldest and leaves no note. */
  async #dropOldest(): Promise<boolean> {
    const { outcomes, name } = this.store;
    const { messages = 0, bytes = 0 } = (await outcomes.state()) ?? {};
    const read = (from: number) => outcomes.read(`${outcomes.subject}.*`, from);
    let freed = 0;
    for (const onlyLarge of bytes / messages > SMALL_BYTES ? [true, false] : [false]) {
      for (let each = await read(onlyLarge ? this.#next : 1); each; each = await read(each.seq + 1)) {
        if (onlyLarge) this.#next = each.seq + 1;
        if (each.subject.includes('.claim-') || (onlyLarge && each.data.length <= SMALL_BYTES)) continue;
        warnOnce(
          `The engine's storage is full, so the queue "${name}" drops its oldest results to go on. Raise the engine's limit, or lower "keep".`,
        );
        await outcomes.remove(each.seq);
        // A job that has failed has its error among the failures too.
        if (onlyLarge && endingOf(each) === 'done') this.#owed.push(each.subject);
        freed += Math.max(each.data.length, bytes / messages / 2);
        if (freed >= bytes * DROPPED_SHARE) break;
      }
      if (freed > 0) return true;
    }
    return false;
  }

  async #leaveNotes(): Promise<void> {
    const { outcomes, name } = this.store;
    for (; this.#owed.length > 0; this.#owed.pop()) {
      const message =
        "The job is done, but its result was dropped when the engine's storage was full. Raise its limit.";
      const note = encodeOutcome(
        [true, Object.assign(new ForklineError('ERR_STORAGE', message), { stack: '' })],
        SMALL_BYTES,
      );
      await outcomes
        .store(`store an outcome of "${name}"`, this.#owed.at(-1) as string, note, { [STATUS]: 'done' })
        .catch((cause) => isTaken(cause) || Promise.reject(cause));
    }
  }
}

/** Resolves to the error of a write for which there is no room. */
function refusalOf(write: () => Promise<void>): Promise<ForklineError | undefined> {
  return write().then(
    () => undefined,
    (error) => (isFull(Object(error).cause) ? error : Promise.reject(error)),
  );
}
