import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ConsumerConfig, ConsumerInfo, StreamConfig, StreamInfo, StreamState } from '@nats-io/jetstream';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { now } from '../../base/time.js';
import { type Engine, PREFIX, WINDOW_BYTES } from '../engine.js';
import { limitsOf } from '../fit.js';
import { Reader, type Stored } from '../reader.js';
import { Api, isApiError } from '../refusals.js';
import { Window } from '../window.js';
import { BLOCK_BYTES, type Headers, type Publisher, type Receipt } from './publisher.js';

/** A job is redelivered when its machine has not reported on it for this long. */
export const ACK_MS = 5000;
export const CONSUMER = 'workers';
const MAX_WRITES = 256;
const MAX_REQUESTS = 32;
/** The factor by which the expected read size shrinks after each read. */
const DECAY = 0.75;
const ID = 'Nats-Msg-Id';
/** How long a message whose write timed out may still be on its way to the replicas. */
const UNDER_WAY_MS = 10_000;

/**
 * One of a queue's streams. It is made when it is first written to. A work queue has one consumer, which all machines
 * share.
 * @internal
 */
export class Stream {
  readonly name: string;
  readonly subject: string;
  /** The consumer's configuration as the engine reports it, including the operator's limits. */
  consumer: ConsumerConfig | undefined;
  replicas = 1;
  /** Its `max_bytes` as it was opened, if it has one. */
  bound: number | undefined;
  #growing: Promise<boolean> | undefined;
  readonly #writes = new Window(MAX_WRITES, WINDOW_BYTES);
  readonly #requests = new Window(MAX_REQUESTS, Infinity);
  readonly #reader: Reader;
  /** The expected size of the next read, based on recent reads. It starts at a whole window, since nothing is known. */
  #readBytes = WINDOW_BYTES;
  readonly #config: Partial<StreamConfig>;
  /** Settings that are applied even to a stream that already exists. */
  #demands: Partial<StreamConfig> = {};
  /**
   * A requested `max_bytes` that is not applied yet, since nats-server 2.9 would delete jobs to fit a backlog in it.
   */
  #pendingBound: number | undefined;
  #made: Promise<void> | undefined;
  /**
   * The server's greeting when the stream was opened. A new greeting means a reconnection, after which the stream may
   * have been lost and created again by another process.
   */
  #greeting: unknown;
  #opening: Promise<void> | undefined;
  /** The last `#made` that was seen to succeed. */
  #ready: Promise<void> | undefined;

  constructor(
    readonly engine: Engine,
    private readonly publisher: Publisher,
    kind: string,
    readonly queue: string,
    configure: (subject: string) => Partial<StreamConfig>,
  ) {
    const token = engine.token(kind, queue);
    this.name = `${PREFIX}_${token}`;
    this.subject = `${PREFIX}.${token}`;
    this.#reader = new Reader(engine, this.name, true);
    this.#config = { description: JSON.stringify({ env: engine.env, [kind]: queue }), ...configure(this.subject) };
  }

  demand(settings: Partial<StreamConfig>): void {
    this.#demands = { ...this.#demands, ...settings };
    this.#made = undefined;
  }

  /** After a failure the stream is opened again, since the engine may have restarted without it. */
  async use<T>(task: () => Promise<T>): Promise<T> {
    if (!this.#isCurrent) this.#made = undefined;
    const made = (this.#made ??= this.#make());
    try {
      if (this.#ready !== made) await made;
      this.#ready = made;
      return await task();
    } catch (error) {
      if (this.#made === made && !isApiError(error, Api.StoreFailed)) this.#made = undefined;
      throw error;
    }
  }

  /** Whether its settings have ever been read. */
  get isKnown(): boolean {
    return this.#ready !== undefined;
  }

  get isOpen(): boolean {
    return this.#made !== undefined && this.#made === this.#ready && this.#isCurrent;
  }

  open(): Promise<void> {
    const open = () => this.engine.persist(`open the queue "${this.queue}"`, () => this.use(async () => {}));
    this.#opening ??= open().finally(() => (this.#opening = undefined));
    return this.#opening;
  }

  /**
   * Stores a message, retrying across elections. `isWanted` is called before each try. `what` completes "Cannot ...".
   */
  store(
    what: string,
    subject: string,
    bytes: Uint8Array,
    headers: Headers,
    isWanted?: () => boolean,
  ): Promise<Receipt> {
    let [fields, isUnheard, doubtedSince] = [headers, false, Infinity];
    const send = async (): Promise<Receipt> => {
      const receipt = await this.publisher.publish(subject, bytes, fields).catch((error) => {
        isUnheard = messageOf(error) === 'timeout' || isApiError(error, Api.IdInProcess);
        if (!isApiError(error, Api.IdInProcess)) throw error;
        return { seq: 0 };
      });
      if (receipt.seq > 0) return receipt;
      // A cluster remembers a message id before it stores the message, and from nats-server 2.10 on even after refusing
      // it. So "duplicate" proves nothing here. Send again under a new id, unless our first try may still be in flight.
      doubtedSince = Math.min(doubtedSince, now());
      if (isUnheard && now() - doubtedSince < UNDER_WAY_MS) throw new Error('the write is still under way');
      [fields, isUnheard, doubtedSince] = [{ ...headers, [ID]: randomUUID() }, false, Infinity];
      return send();
    };
    const publish = () => {
      if (isWanted?.() === false) return Promise.resolve({ seq: 0 });
      return this.#pendingBound ? this.#keepBound(this.#pendingBound, bytes.length).then(send) : send();
    };
    return this.#within(this.#writes, bytes.length, what, () => this.use(publish));
  }

  /** Reads the latest message of `subject`, or the message at `seq`. With both: the subject's first from `seq` on. */
  read(subject: string | undefined, seq?: number): Promise<Stored | undefined> {
    const query = seq === undefined ? { last_by_subj: subject as string } : { seq, next_by_subj: subject };
    const read = async () => {
      const stored = await this.#reader
        .read(query)
        .finally(() => (this.#readBytes = Math.floor(this.#readBytes * DECAY)));
      this.expect(stored?.data.length ?? 0);
      return stored;
    };
    return this.#ask(() => this.engine.downlink.hold(() => this.#readBytes, read));
  }

  /** A message of this size may be read next. */
  expect(bytes: number): void {
    this.#readBytes = Math.max(this.#readBytes, Math.ceil((bytes * 4) / 3));
  }

  async remove(seq: number): Promise<void> {
    // It has gone already.
    const hasGone = (error: Error) =>
      isApiError(error, Api.SequenceNotFound, Api.NoMessage) ||
      (isApiError(error, Api.DeleteFailed) && /no message|not found|EOF/i.test(error.message));
    await this.#ask(() =>
      this.engine.manager.streams
        .deleteMessage(this.name, seq, false)
        .catch((error) => hasGone(error) || Promise.reject(error)),
    );
  }

  state(): Promise<StreamState | undefined> {
    return this.#ask(async () => (await this.engine.manager.streams.info(this.name)).state);
  }

  progress(): Promise<ConsumerInfo | undefined> {
    return this.#ask(() => this.engine.manager.consumers.info(this.name, CONSUMER));
  }

  /** Reserves storage for an unbounded stream by setting a bound well above its size, if the engine has the room. */
  async reserve(least: number): Promise<void> {
    this.bound = least;
    await this.#resize(({ config, state }) => config.max_bytes <= 0 && inBlocks(Math.max(least, 2 * state.bytes)));
  }

  /** Doubles a bound that `reserve` has set, or that the account requires. Resolves to whether there was room. */
  grow(isReserved: boolean): Promise<boolean> {
    const isDemanded = async () =>
      limitsOf(await this.engine.manager.getAccountInfo(), this.replicas).max_bytes_required;
    this.#growing ??= this.#resize(async ({ config }) => (isReserved || (await isDemanded())) && 2 * config.max_bytes);
    return this.#growing.finally(() => (this.#growing = undefined));
  }

  async #resize(sizeFor: (info: StreamInfo) => Promise<number | false> | number | false): Promise<boolean> {
    const { streams } = this.engine.manager;
    const resize = async () => {
      const size = await sizeFor(await streams.info(this.name));
      return Number(size) > 0 && Boolean(await streams.update(this.name, { max_bytes: Number(size) }));
    };
    return this.engine.persist(`make room for "${this.queue}"`, resize).catch((error) => {
      if (error.code === 'ERR_NO_QUORUM' || error.code === 'ERR_SHUT_DOWN') throw error;
      return false;
    });
  }

  get #isCurrent(): boolean {
    return (this.engine.nats.info ?? this.#greeting) === this.#greeting;
  }

  /** Enforces a bound that is not set on the engine yet, and sets it there once the backlog is at most half of it. */
  async #keepBound(bound: number, bytes: number): Promise<void> {
    const { manager, clients } = this.engine;
    const { state } = await manager.streams.info(this.name);
    if (state.bytes <= bound / 2) {
      await manager.streams.update(this.name, { max_bytes: bound });
      this.#pendingBound = undefined;
    } else if (bytes > 0 && state.bytes + bytes > bound) {
      throw new clients.jetstream.JetStreamApiError({
        code: 503,
        err_code: Api.StoreFailed,
        description: 'maximum bytes exceeded',
      });
    }
  }

  /** Resolves to undefined if the stream or its consumer does not exist. */
  #ask<T>(request: () => Promise<T>): Promise<T | undefined> {
    const orNothing = (error: unknown) =>
      isApiError(error, Api.StreamNotFound, Api.ConsumerNotFound) ? undefined : Promise.reject(error);
    return this.#within(this.#requests, 0, `use the queue "${this.queue}"`, () => request().catch(orNothing));
  }

  #within<T>(window: Window, bytes: number, what: string, request: () => Promise<T>): Promise<T> {
    const failAll = (cause: ForklineError): never => {
      // The requests queued behind this one have waited for the same unreachable engine, so fail them too.
      if (cause.code === 'ERR_NO_QUORUM')
        window.failWaiting(() => new ForklineError(cause.code, cause.message, { cause }));
      throw cause;
    };
    return window.hold(bytes, () => this.engine.persist(what, request).catch(failAll));
  }

  async #make(): Promise<void> {
    const { engine, name } = this;
    const { max_bytes: bound, ...rest } = this.#demands;
    this.#greeting = engine.nats.info ?? this.#greeting;
    const config = await engine.ensureStream({
      name,
      ...this.#config,
      ...rest,
      max_bytes: bound === -1 ? undefined : bound,
    });
    this.replicas = config.num_replicas;
    this.bound = (bound ?? config.max_bytes) > 0 ? (bound ?? config.max_bytes) : undefined;
    // A bound set by release 0.1.0 or by the account's limits may not be in whole blocks, so round it up.
    if (bound === undefined && config.max_bytes > 0 && config.max_bytes !== inBlocks(config.max_bytes))
      await engine.manager.streams.update(name, { max_bytes: inBlocks(config.max_bytes) }).catch(ignore);
    const isLower = bound !== undefined && bound > 0 && (config.max_bytes < 0 || bound < config.max_bytes);
    const demands = isLower ? rest : this.#demands;
    if (!isDeepStrictEqual({ ...config, ...demands }, config)) await engine.manager.streams.update(name, demands);
    this.#pendingBound = isLower ? bound : undefined;
    if (isLower) await this.#keepBound(bound, 0);
    if (config.retention === 'workqueue') this.consumer = (await this.#makeConsumer()).config;
  }

  #makeConsumer(): Promise<ConsumerInfo> {
    const { consumers } = this.engine.manager;
    const config = {
      durable_name: CONSUMER,
      ack_policy: 'explicit',
      ack_wait: ACK_MS * 1e6,
      max_deliver: -1,
      max_waiting: 100_000,
    } as const;
    const when = (code: number, next: (error: Error) => Promise<ConsumerInfo>) => (error: Error) =>
      isApiError(error, code) ? next(error) : Promise.reject(error);
    const add = (pending: number) => consumers.add(this.name, { ...config, max_ack_pending: pending });
    return (
      consumers
        .info(this.name, CONSUMER)
        .catch(when(Api.ConsumerNotFound, () => add(-1)))
        .catch(when(Api.TooManyPendingAcks, ({ message }) => add(Number(/\d+/.exec(message)))))
        // Here "insufficient resources" means that the stream's nodes are down. A plain Error makes `persist` retry.
        .catch(when(Api.InsufficientResources, ({ message }) => Promise.reject(new Error(message))))
    );
  }
}

/** Rounds a bound up to whole blocks. */
export function inBlocks(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}
