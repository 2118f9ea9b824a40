import { onAbort } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { abortSignal, boolean, callable, checkOptions, checkValue } from '../base/options.js';
import { now } from '../base/time.js';
import { type Destination, type Link, type Pending, WHOLE_SPACE } from './link.js';
import type { Links } from './links.js';
import { encodeTemplate } from './match.js';
import { type Change, Op } from './messages.js';
import { promised, pulse, search, ttlRule, waitRules, write } from './requests.js';
import { transact } from './transaction.js';
import { snapshotTuple, weigh } from './tuple.js';
import type { Entry, Subspace, Transaction, TupleLease, WaitOptions, WriteOptions } from './types.js';

/**
 * The operations on a space or on one of its subspaces. They are described on `Subspace`, which also has their types.
 */
export class SubspaceClient implements Subspace {
  readonly #links: Links;
  readonly #destination: Destination;

  constructor(links: Links, subspace: number) {
    this.#links = links;
    this.#destination = { subspace, transaction: 0 };
  }

  get #link(): Link {
    return this.#links.current;
  }

  write(tuple: object, options?: WriteOptions): Promise<Entry> {
    const link = this.#link;
    return promised(
      () => write(link, this.#destination, tuple, options, (id) => new Written(link, id as number)).promise,
    );
  }

  pulse(tuple: object): Promise<void> {
    return promised(() => pulse(this.#link, this.#destination, tuple).promise);
  }

  read(template: object, options?: WaitOptions): Promise<never> {
    return this.#search(Op.Read, 'read()', template, options);
  }

  take(template: object, options?: WaitOptions): Promise<never> {
    return this.#search(Op.Take, 'take()', template, options);
  }

  tryRead(template: object): Promise<never> {
    return this.#search(Op.TryRead, 'tryRead()', template);
  }

  tryTake(template: object): Promise<never> {
    return this.#search(Op.TryTake, 'tryTake()', template);
  }

  readAll(template: object): Promise<never> {
    return this.#search(Op.ReadAll, 'readAll()', template);
  }

  async lease(template: object, options?: WaitOptions & { ttl?: number }): Promise<TupleLease<never>> {
    const { ttl = Infinity, ...wait } = checkOptions('lease()', options, { ...waitRules, ttl: ttlRule });
    wait.signal?.throwIfAborted();
    let link: Link;
    let pending: Pending;
    const tuple = (await this.#persist(wait, (current) => {
      link = current;
      pending = search(link, Op.Take, this.#destination, template, ttl);
      return pending;
    })) as never;
    const send = async (op: number, operand?: unknown, bytes = 0) =>
      void (await link.ask(op, WHOLE_SPACE, pending.id, operand, bytes).promise);
    // A lease ends with its session, so if the link has failed, the tuple has been released already.
    const release = () => send(Op.Cancel).catch(ignore);
    return {
      tuple,
      async complete(...tuples) {
        const copies = tuples.map((next) => snapshotTuple(next, link.maxBytes));
        await send(
          Op.Complete,
          copies,
          copies.reduce((sum: number, copy) => sum + weigh(copy), 0),
        );
      },
      async renew(next = ttl) {
        checkValue('The ttl given to renew()', next, ttlRule);
        await send(Op.RenewLease, next);
      },
      release,
      [Symbol.asyncDispose]: release,
    };
  }

  watch(template: object, options?: { existing?: boolean; signal?: AbortSignal }): AsyncIterableIterator<never> {
    const { existing = false, signal } = checkOptions('watch()', options, { existing: boolean, signal: abortSignal });
    return watch(
      this.#link,
      this.#destination,
      template,
      { existing, trace: false },
      signal,
    ) as AsyncIterableIterator<never>;
  }

  async transaction<R>(task: (tx: Transaction) => R | PromiseLike<R>, options?: WaitOptions): Promise<R> {
    checkValue('The argument of transaction()', task, callable);
    return transact(this.#link, this.#destination.subspace, task, checkOptions('transaction()', options, waitRules));
  }

  #search(op: number, caller: string, template: object, options?: WaitOptions): Promise<never> {
    return promised(() => {
      const wait = options === undefined ? undefined : checkOptions(caller, options, waitRules);
      wait?.signal?.throwIfAborted();
      return this.#persist(wait, (link) => {
        const pending = search(link, op, this.#destination, template);
        pending.consumes = op === Op.Take || op === Op.TryTake;
        return pending;
      });
    });
  }

  /**
   * Runs a search, and repeats it after a reconnect. That is safe for an unanswered search, since the owner puts back
   * any tuple whose taker did not confirm it.
   */
  #persist(wait: WaitOptions | undefined, ask: (link: Link) => Pending): Promise<unknown> {
    const links = this.#links;
    const link = links.current;
    const pending = ask(link);
    if (wait) link.limit(pending, wait);
    if (!links.reconnects) return pending.promise;
    const start = now();
    return pending.promise.catch((error) => {
      if (pending.state === 'answered' || pending.abandoned || !links.mayRepeat(link, error)) throw error;
      const timeout = wait?.timeout === undefined ? undefined : Math.max(0, Math.round(wait.timeout - (now() - start)));
      return this.#persist(wait && { ...wait, timeout }, ask);
    });
  }
}

class Written implements Entry {
  readonly #link: Link;
  readonly #id: number;

  constructor(link: Link, id: number) {
    this.#link = link;
    this.#id = id;
  }

  async renew(ttl: number): Promise<boolean> {
    checkValue('The ttl given to renew()', ttl, ttlRule);
    return (await this.#link.ask(Op.RenewEntry, WHOLE_SPACE, this.#id, ttl).promise) as boolean;
  }

  async cancel(): Promise<boolean> {
    return (await this.#link.ask(Op.CancelEntry, WHOLE_SPACE, this.#id, undefined).promise) as boolean;
  }
}

/** The watch begins now, in order with the requests before it, and not at the first read. */
export function watch(
  link: Link,
  { subspace }: Destination,
  template: object,
  options: { existing: boolean; trace: boolean },
  signal?: AbortSignal,
): AsyncIterableIterator<Change> {
  const opening = link.watch(encodeTemplate(template), subspace, options);
  const stop = () => {
    unwatch();
    return opening.then((changes) => changes.return?.()).catch(ignore);
  };
  const unwatch = signal ? onAbort(signal, stop) : ignore;
  if (signal?.aborted) void stop();
  opening.catch(ignore);
  // When this client closes, its connection may end before the stream's own end has come.
  const endIfClosed = (error?: { code?: unknown }): IteratorResult<Change> => {
    if (!link.closing || error?.code === 'ERR_LIMIT') throw error;
    return { value: undefined, done: true };
  };
  return {
    async next() {
      signal?.throwIfAborted();
      try {
        const step = await (await opening).next().catch(endIfClosed);
        signal?.throwIfAborted();
        if (step.done) unwatch();
        else link.providers.revive(step.value.tuple);
        return step;
      } catch (error) {
        unwatch();
        throw error;
      }
    },
    return: () => stop().then(() => ({ value: undefined, done: true })),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
