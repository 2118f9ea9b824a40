import { type Cancel, onAbort } from '../base/cancel.js';
import { ForklineError, ignore } from '../base/errors.js';
import { after, nextTick } from '../base/time.js';
import type { Target } from '../rpc/calls/call.js';
import { stubOf } from '../rpc/proxy.js';
import type { Remote } from '../rpc/types/remote.js';
import { IntMap } from './int-map.js';
import { explainRefusal } from './match.js';
import { addValue, BATCH_BYTES, BatchReader, type Change, Op, type SessionApi, Status } from './messages.js';
import type { Providers } from './providers.js';
import type { WaitOptions } from './types.js';

/** A batch is sent once it has this many requests, so that the owner works on it while the next is being filled. */
const BATCH_REQUESTS = 64;
const MAX_RECEIPTS = 4096;
/**
 * The owner decides when a wait has timed out, so that a tuple that arrived in time is delivered. If the owner does not
 * answer, the client gives up this much later.
 */
const OWNER_PATIENCE_MS = 1000;

/** What a transaction's request rejects with when the transaction must start again. */
export const CONFLICT: Error = new Error('The transaction met a change and starts again. Let this error through.');

/** Where a request applies: its subspace and its transaction, 0 for none. */
export interface Destination {
  subspace: number;
  transaction: number;
}

export const WHOLE_SPACE: Destination = { subspace: 0, transaction: 0 };

export interface Joined {
  session: Remote<SessionApi>;
  durable: boolean;
}

/** A request that has not been answered. */
export class Pending {
  readonly promise: Promise<unknown>;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;
  /** `deferred`: the owner has it, and answers with a notice. `answered`: its value is being fetched or confirmed. */
  state: 'sent' | 'deferred' | 'answered' = 'sent';
  /** The request removes its tuple permanently, so the client must confirm to the owner that the tuple arrived. */
  consumes = false;
  /** Its caller has stopped waiting. */
  abandoned = false;
  timeout: number | undefined;
  cleanUps: Cancel[] | undefined;

  constructor(
    readonly id: number,
    readonly convert: ((value: unknown) => unknown) | undefined,
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

/** A client's session with the owner: it gathers requests into batches, and hands out the answers. */
export class Link {
  readonly #pending = new IntMap<Pending>();
  #lastId = 0;
  #batch: unknown[] = [];
  #batchIds: number[] = [];
  #batchBytes = 0;
  /** How many batches have been sent and have not returned. */
  #inFlight = 0;
  #deferred = 0;
  #notices: Promise<AsyncIterator<unknown[]>> | undefined;
  #listening = false;
  #closing = false;
  #failure: (() => unknown) | undefined;

  readonly session: Remote<SessionApi>;
  #target: Target | undefined;
  #durable = false;
  #maxBytes: number;
  /** Whether the owner has ever had a session for it. */
  wasOpen = false;

  /** A link that replaces `last` accepts requests while it is still opening, and continues the ids of `last`. */
  constructor(
    joined: Joined | Promise<Joined>,
    readonly providers: Providers,
    last?: Link,
  ) {
    this.#lastId = last ? last.#lastId : 0;
    this.#maxBytes = last?.maxBytes ?? Infinity;
    if (!(joined instanceof Promise)) this.session = this.#open(joined);
    else {
      const opening = joined.then((opened) => this.#open(opened));
      opening.catch((error) => this.fail(() => error));
      this.session = new Proxy({} as Remote<SessionApi>, {
        get:
          (_, method) =>
          (...args: unknown[]) =>
            opening.then((session) => Reflect.get(session, method)(...args)),
      });
    }
  }

  get isLost(): boolean {
    return this.#failure !== undefined || this.#target?.closed === true;
  }

  get closing(): boolean {
    return this.#closing;
  }

  /** The most bytes that a request can take. */
  get maxBytes(): number {
    return this.#maxBytes;
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** `convert` turns the owner's answer into the caller's. */
  ask(
    op: number,
    destination: Destination,
    a: unknown,
    b: unknown,
    bytes = 0,
    convert?: (value: unknown) => unknown,
  ): Pending {
    const pending = new Pending(this.nextId(), convert);
    if (this.#failure) pending.reject(this.#failure());
    else if (this.#closing && op !== Op.Complete) pending.reject(closedError());
    else {
      this.#pending.set(pending.id, pending);
      this.#add(op, pending.id, destination, a, b, bytes);
    }
    return pending;
  }

  /** Sends a request that wants no answer. */
  tell(op: number, destination: Destination, a?: unknown, bytes = 0): void {
    if (!this.#failure) this.#add(op, 0, destination, a, undefined, bytes);
  }

  /** Opens a stream of changes, in order with the requests before it. */
  async watch(...args: Parameters<SessionApi['watch']>): Promise<AsyncIterator<Change>> {
    if (this.#failure) throw this.#failure();
    if (this.#closing) throw closedError();
    this.flush();
    return this.session.watch(...args).catch((error) => Promise.reject(explainRefusal(error)));
  }

  /**
   * Applies a timeout and a signal to a wait. If a take is cancelled as it is answered, the owner restores the tuple.
   */
  limit(pending: Pending, { timeout, signal }: WaitOptions): void {
    if (!this.#pending.get(pending.id)) return;
    const cleanUps: Cancel[] = signal ? [onAbort(signal, (reason) => this.#abandon(pending, reason))] : [];
    const expire = () => {
      this.tell(Op.TimeOut, WHOLE_SPACE, pending.id);
      cleanUps.push(after(OWNER_PATIENCE_MS, () => this.#abandon(pending, timeoutError(timeout))));
    };
    if (timeout !== undefined) cleanUps.push(after(timeout, expire));
    pending.timeout = timeout;
    pending.cleanUps = cleanUps;
  }

  flush(): void {
    const batch = this.#batch;
    if (batch.length === 0) return;
    const ids = this.#batchIds;
    this.#batch = [];
    this.#batchIds = [];
    this.#batchBytes = 0;
    this.#inFlight++;
    this.session.exchange(...batch).then(
      (answers) => this.#returned(ids, answers),
      (error) => {
        this.#inFlight--;
        // A batch that is too large holds one request. Any other failure is the connection's.
        if (error?.code !== 'ERR_LIMIT') return this.fail(() => error);
        for (const id of ids) this.#answer(id, Status.Failed, error, []);
      },
    );
  }

  /** Refuses new requests, withdraws those that wait, and resolves when the rest have been answered. */
  async finish(): Promise<void> {
    this.#closing = true;
    this.flush();
    await this.session.exchange();
    const fetching = this.#unanswered().filter(({ state }) => state === 'answered');
    for (const pending of this.#unanswered()) if (pending.state === 'deferred') this.#abandon(pending, closedError());
    await Promise.allSettled(fetching.map(({ promise }) => promise));
    this.flush();
    await this.session.exchange();
  }

  /** Rejects every request, now and later. */
  fail(error: () => unknown): void {
    this.#failure ??= error;
    for (const pending of this.#unanswered()) this.#forget(pending).reject(this.#failure());
  }

  #open({ session, durable }: Joined): Remote<SessionApi> {
    this.#target = stubOf(session)?.target;
    this.#maxBytes = this.#target?.receiver.limit ?? Infinity;
    this.#durable = durable;
    this.wasOpen = true;
    return session;
  }

  #unanswered(): Pending[] {
    return this.#pending
      .entries()
      .map(([, pending]) => pending)
      .sort((a, b) => a.id - b.id);
  }

  #add(op: number, id: number, destination: Destination, a: unknown, b: unknown, bytes: number): void {
    if (this.#batchBytes + bytes > BATCH_BYTES) this.flush();
    if (this.#batch.length === 0) queueMicrotask(() => this.flush());
    this.#batch.push(op, id, destination.subspace, destination.transaction);
    addValue(this.#batch, a);
    addValue(this.#batch, b);
    this.#batchBytes += bytes;
    if (this.#batchIds.push(id) >= BATCH_REQUESTS || this.#batchBytes > BATCH_BYTES) this.flush();
  }

  #returned(ids: number[], answers: unknown[]): void {
    this.#inFlight--;
    this.#deliver(answers);
    for (const id of ids) {
      const pending = this.#pending.get(id);
      if (pending?.state !== 'sent') continue;
      pending.state = 'deferred';
      this.#deferred++;
    }
    if (this.#deferred > 0 && !this.#listening) void this.#listen();
  }

  /** Reads the notices only while one is due, so that an idle client does not keep its process running. */
  async #listen(): Promise<void> {
    this.#listening = true;
    try {
      this.#notices ??= this.session.notices();
      const notices = await this.#notices;
      while (this.#deferred > 0 && !this.#failure) {
        const { value, done } = await notices.next();
        if (done) throw closedError();
        this.#deliver(value);
      }
    } catch (error) {
      this.fail(() => error);
    }
    this.#listening = false;
  }

  #deliver(answers: unknown[]): void {
    const taken: [Pending, unknown][] = [];
    for (const batch = new BatchReader(answers); !batch.done; ) {
      this.#answer(batch.number(), batch.number(), batch.value(), taken);
    }
    this.#confirm(taken);
  }

  #confirm(taken: [Pending, unknown][]): void {
    if (taken.length === 0) return;
    let returned: Promise<void> | undefined;
    for (let at = 0; at < taken.length; at += MAX_RECEIPTS) {
      returned = this.session.confirm(...taken.slice(at, at + MAX_RECEIPTS).map(([{ id }]) => id)).catch(ignore);
    }
    const release = () => {
      for (const [pending, tuple] of taken) pending.resolve(tuple);
    };
    // Send the receipts before the takers resume, or a taker that exits at once would have its tuple put back. With
    // other requests in flight the receipts may be stuck in a buffer, so wait for the owner's answer to them.
    if (this.#inFlight === 0) nextTick(release);
    else void returned?.then(release);
  }

  #answer(id: number, status: number, given: unknown, taken: [Pending, unknown][]): void {
    const pending = this.#pending.get(id);
    if (!pending) return;
    if (pending.state === 'deferred') this.#deferred--;
    pending.state = 'answered';
    if (status === Status.Large) return this.#fetch(pending);
    this.#forget(pending);
    if (pending.abandoned) return;
    const value = status === Status.Done ? this.providers.revive(given) : given;
    if (status === Status.Failed) pending.reject(explainRefusal(value));
    else if (status === Status.Conflict) pending.reject(CONFLICT);
    else if (status === Status.Withdrawn) pending.reject(timeoutError(pending.timeout));
    else if (!pending.consumes || value === undefined)
      pending.resolve(pending.convert ? pending.convert(value) : value);
    else if (this.#durable) pending.resolve(this.ask(Op.Complete, WHOLE_SPACE, id, undefined, 0, () => value).promise);
    else taken.push([pending, value]);
  }

  #fetch(pending: Pending): void {
    const deliver = (status: number, value: unknown) => {
      const taken: [Pending, unknown][] = [];
      this.#answer(pending.id, status, value, taken);
      this.#confirm(taken);
    };
    this.session.fetch(pending.id).then(
      (value) => deliver(Status.Done, value),
      (error) => {
        this.tell(Op.Cancel, WHOLE_SPACE, pending.id);
        deliver(Status.Failed, error);
      },
    );
  }

  #abandon(pending: Pending, reason: unknown): void {
    pending.abandoned = true;
    for (const cleanUp of pending.cleanUps ?? []) cleanUp();
    pending.reject(reason);
    this.tell(Op.Cancel, WHOLE_SPACE, pending.id);
  }

  #forget(pending: Pending): Pending {
    this.#pending.delete(pending.id);
    if (pending.cleanUps) for (const cleanUp of pending.cleanUps) cleanUp();
    return pending;
  }
}

export function timeoutError(timeout: number | undefined): ForklineError {
  return new ForklineError(
    'ERR_TIMEOUT',
    `Nothing matched within ${timeout} ms. Check the template, or raise "timeout".`,
  );
}

export function closedError(): ForklineError {
  return new ForklineError('ERR_SHUT_DOWN', 'The space has been closed. Create it or connect to it again.');
}
