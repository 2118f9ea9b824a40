import { onAbort } from '../base/cancel.js';
import { ForklineError, ignore } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { after, pause } from '../base/time.js';
import { CONFLICT, type Destination, type Link, type Pending } from './link.js';
import { Op } from './messages.js';
import { promised, pulse, search, write } from './requests.js';
import type { Transaction, WaitOptions, WriteOptions } from './types.js';

/** After this many tries a transaction backs off for a random time, so that a slow one is not starved. */
const EAGER_TRIES = 3;
const LONGEST_PAUSE_MS = 50;

/** Runs `task` until one run of it commits. Once a commit has been sent, its outcome stands, however late. */
export async function transact<R>(
  link: Link,
  subspace: number,
  task: (tx: Transaction) => R | PromiseLike<R>,
  { timeout = Infinity, signal }: WaitOptions,
): Promise<R> {
  signal?.throwIfAborted();
  let attempt: Attempt | undefined;
  let interruption: { reason: unknown } | undefined;
  let wake: (reason: unknown) => void = ignore;
  const interrupt = (reason: unknown) => {
    interruption ??= { reason };
    wake(reason);
  };
  const unlessInterrupted = <T>(work: T | PromiseLike<T>): Promise<T> => {
    const outcome = deferred<T>();
    wake = outcome.reject;
    if (interruption) wake(interruption.reason);
    Promise.resolve(work).then(outcome.resolve, outcome.reject);
    return outcome.promise;
  };
  const late = `The transaction did not commit within ${timeout} ms, and changed nothing. Raise "timeout" to wait longer.`;
  const cleanUps = [after(timeout, () => interrupt(new ForklineError('ERR_TIMEOUT', late)))];
  if (signal) cleanUps.push(onAbort(signal, interrupt));

  try {
    for (let tries = 1; ; tries++) {
      attempt = new Attempt(link, { subspace, transaction: link.nextId() });
      try {
        const result = await unlessInterrupted(task(attempt.tx));
        if (interruption) throw interruption.reason;
        await attempt.commit();
        return result;
      } catch (error) {
        attempt.undo();
        if (interruption && attempt.conflicted) throw interruption.reason;
        // After a conflict any error leads to a retry, since the task may have caught `CONFLICT` and thrown another.
        if (!attempt.conflicted) throw error;
      }
      const ms = Math.random() * Math.min(LONGEST_PAUSE_MS, 2 ** (tries - EAGER_TRIES));
      if (tries > EAGER_TRIES) await unlessInterrupted(pause(ms));
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

/** One run of a transaction's function. The owner keeps what it has read, taken and written. */
class Attempt {
  conflicted = false;
  #state: 'open' | 'over' = 'open';
  /** The error of a take whose tuple never came. A commit would lose that tuple. */
  #failedTake: unknown;
  /** The writes and pulses, which the function does not await. */
  readonly #unawaited: Promise<unknown>[] = [];

  readonly tx: Transaction = {
    read: (template) => this.#search(Op.Read, template),
    take: (template) => this.#search(Op.Take, template),
    tryRead: (template) => this.#search(Op.TryRead, template),
    tryTake: (template) => this.#search(Op.TryTake, template),
    write: (tuple: object, options?: WriteOptions) => {
      this.#unawaited.push(this.#send(() => write(this.link, this.destination, tuple, options)));
    },
    pulse: (tuple: object) => {
      this.#unawaited.push(this.#send(() => pulse(this.link, this.destination, tuple)));
    },
  };

  constructor(
    private readonly link: Link,
    private readonly destination: Destination,
  ) {}

  /** The owner is told how many changes to expect, so that it commits none of them if one did not arrive. */
  async commit(): Promise<void> {
    if (this.#failedTake) throw this.#failedTake;
    const committed = this.#send(() => this.link.ask(Op.Commit, this.destination, this.#unawaited.length, undefined));
    this.#state = 'over';
    await committed.catch(async (error) => {
      // Prefer the error of an earlier write or pulse. It may be a conflict even if the commit's error is not.
      const reason =
        error === CONFLICT
          ? error
          : await Promise.all(this.#unawaited).then(
              () => error,
              (first) => first,
            );
      if (reason === CONFLICT) this.conflicted = true;
      throw reason;
    });
  }

  undo(): void {
    this.#state = 'over';
    this.link.tell(Op.Undo, this.destination);
  }

  #search(op: number, template: object): Promise<never> {
    return promised(() =>
      this.#send(() => search(this.link, op, this.destination, template), op === Op.Take || op === Op.TryTake),
    );
  }

  #send(request: () => Pending, takes = false): Promise<unknown> {
    if (this.conflicted) throw CONFLICT;
    if (this.#state === 'over') {
      throw new ForklineError(
        'ERR_RELEASED',
        'This transaction is over. Await its operations before its function returns.',
      );
    }
    const { promise } = request();
    promise.catch((error) => {
      // The commit ends any open wait with a conflict. Ignore that, since only the commit's own answer counts.
      if (this.#state === 'over') return;
      if (error === CONFLICT) this.conflicted = true;
      else if (takes) this.#failedTake ??= error;
    });
    return promise;
  }
}
