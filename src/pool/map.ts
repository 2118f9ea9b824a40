import { onAbort } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import {
  abortSignal,
  bare,
  boolean,
  callable,
  checkOptions,
  checkValue,
  invalid,
  isIterable,
  type Rules,
  text,
} from '../base/options.js';
import { turn, wallClock } from '../base/time.js';
import type { BatchReply } from '../rpc/calls/batch.js';
import type { Target } from '../rpc/calls/call.js';
import { currentContext } from '../rpc/context.js';
import { Member } from '../rpc/member.js';
import { batchBytes, Items } from '../wire/items.js';
import type { Parcel } from '../wire/parcel.js';
import { Batch, nameItem } from './batch.js';
import { flatten } from './flatten.js';

/** A batch should take about this long: long enough to hide its round trip, short enough to spread evenly. */
const TARGET_MS = 4;
const MAX_ITEMS = 1024;
/**
 * Limits for each call that the pool can run at once. `SENT` counts unanswered batches. `HELD` also counts those whose
 * results have not been read.
 */
const SENT_PER_CAPACITY = 2;
const HELD_PER_CAPACITY = 4;

export interface MapOptions {
  /** With `false`, results come as they are ready. Default: `true`. */
  ordered?: boolean;
  /** Ends the loop with the signal's reason. */
  signal?: AbortSignal;
  /** Called as results come in. `total` is known for an array, a set or a map. */
  onProgress?: (progress: { completed: number; total: number | undefined }) => void;
}

interface MapLimits {
  /** How many calls the pool can run at once. */
  capacity(): number;
  maxItems: number;
}

/** The outcome of a run of items: their results, and what the item after those threw. */
interface Part {
  first: number;
  results: unknown[];
  failure?: { error: unknown } | undefined;
}

const mapRules: Rules<MapOptions> = { ordered: boolean, signal: abortSignal, onProgress: callable };

/** Checks the arguments of a `map`, and runs it on anything that takes batches. */
export function mapOver(
  target: Target,
  limits: MapLimits,
  method: string,
  items: Iterable<unknown> | AsyncIterable<unknown>,
  options: MapOptions | undefined,
): AsyncGenerator<unknown, void> {
  checkValue('The method given to map()', method, text);
  if (!isIterable(items)) throw invalid('The items given to map()', 'an iterable or an async iterable', items);
  const checked = checkOptions('map()', options, mapRules);
  return new Mapping(target, Member.self.descend(method.split('.')), items, checked, limits).results();
}

/** One run of `pool.map`: reads the items as there is room, sends them in batches, and gives out the results. */
class Mapping {
  /** The iterable of items, the callbacks in them and `onProgress` run in the async context that called `map`. */
  readonly #context = currentContext();
  readonly #stores: Parcel | undefined;
  readonly #sent = new Set<Batch>();
  /** The unfinished items of batches that hit a time or size limit, lowest index first. They go before new items. */
  readonly #leftOver: { first: number; items: Items }[] = [];
  /** By the index of their first item. */
  readonly #parts = new Map<number, Part>();
  #state: 'reading' | 'read' | 'stopped' = 'reading';
  #open: Items;
  readonly #fullAt: number;
  #read = 0;
  #completed = 0;
  /** No item from this index on is worth sending, since one before it has failed. */
  #failedAt = Infinity;
  #batchSize = 1;
  #wakeReader: () => void = ignore;
  #wakeFeeder: () => void = ignore;
  #interruption: { error: unknown } | undefined;

  constructor(
    private readonly pool: Target,
    private readonly member: Member,
    private readonly items: Iterable<unknown> | AsyncIterable<unknown>,
    private readonly options: MapOptions,
    private readonly limits: MapLimits,
  ) {
    this.#stores = pool.traits?.context?.capture();
    this.#open = this.#noItems();
    this.#fullAt = batchBytes(pool.receiver.limit);
  }

  results(): AsyncGenerator<unknown, void> {
    return flatten(this.#lists(), () => this.#interruption !== undefined);
  }

  async *#lists(): AsyncGenerator<unknown[], void> {
    const { ordered = true, signal } = this.options;
    signal?.throwIfAborted();
    const unwatch = signal ? onAbort(signal, (error) => this.#interrupt(error)) : ignore;
    const feeding = this.#context.runInAsyncScope(this.#feed, this);
    try {
      for (let given = 0; ; ) {
        const part: Part | undefined = ordered ? this.#parts.get(given) : this.#parts.values().next().value;
        if (this.#interruption) throw this.#interruption.error;
        if (!part) {
          if (this.#state === 'read' && given === this.#read) return;
          // The reader may be a worker of this very pool, to which the results were passed as a stream.
          for (const batch of this.#sent) batch.onAwait?.();
          await new Promise<void>((resolve) => (this.#wakeReader = resolve));
          continue;
        }
        this.#parts.delete(part.first);
        this.#sendMore();
        yield part.results;
        given += part.results.length;
        if (part.failure) throw part.failure.error;
      }
    } finally {
      unwatch();
      this.#stop();
      // The source's own `finally` has run by now, unless the source is waiting for something.
      await Promise.race([feeding, turn()]);
    }
  }

  async #feed(): Promise<void> {
    const { items } = this;
    try {
      if (Symbol.asyncIterator in Object(items)) await this.#feedAsync(items as AsyncIterable<unknown>);
      else await this.#feedSync(items as Iterable<unknown>);
      this.#sendOpen();
    } catch (error) {
      this.#sendOpen();
      this.#keep({ first: this.#read, results: [], failure: { error } });
    }
    if (this.#state === 'reading') this.#state = 'read';
    this.#wakeReader();
  }

  async #feedSync(items: Iterable<unknown>): Promise<void> {
    let deadline = wallClock() + 2 * TARGET_MS;
    for (const item of items) {
      if (!this.#add(item) && wallClock() < deadline) continue;
      this.#sendOpen();
      if (!(await this.#roomForMore())) return;
      deadline = wallClock() + 2 * TARGET_MS;
    }
  }

  /** A source that pauses must not leave items waiting for a batch to fill. */
  async #feedAsync(items: AsyncIterable<unknown>): Promise<void> {
    let flushing = false;
    for await (const item of items) {
      if (this.#state === 'stopped') return;
      if (this.#add(item)) this.#sendOpen();
      else if (!flushing) {
        flushing = true;
        void turn().then(() => {
          flushing = false;
          this.#sendOpen();
        });
      }
      if (!this.#hasRoom() && !(await this.#roomForMore())) return;
    }
  }

  /** Takes an item's snapshot. Returns whether the batch is full. */
  #add(item: unknown): boolean {
    let bytes: number;
    try {
      bytes = this.#open.add(item);
    } catch (error) {
      throw nameItem(error, this.#read, 1);
    }
    const open = this.#open;
    // A large item goes alone, so that it alone fails if it is over the limit.
    if (bytes >= this.#fullAt && open.count > 1) {
      this.#open = open.slice(open.count - 1);
      this.#send(this.#read - (open.count - 1), open.slice(0, open.count - 1));
    }
    this.#read++;
    return this.#open.count >= this.#batchSize || this.#open.size >= this.#fullAt;
  }

  #noItems(): Items {
    return new Items(this.pool.receiver, 'argument', 'the item');
  }

  #hasRoom(): boolean {
    const wanted = this.#state === 'reading' && this.#failedAt === Infinity && this.#leftOver.length === 0;
    return wanted && this.#maySend(this.#parts.size);
  }

  #maySend(unread: number): boolean {
    const capacity = this.limits.capacity();
    return this.#sent.size < SENT_PER_CAPACITY * capacity && this.#sent.size + unread < HELD_PER_CAPACITY * capacity;
  }

  /** Resolves to false if no more items are wanted. */
  async #roomForMore(): Promise<boolean> {
    while (!this.#hasRoom()) {
      if (this.#state === 'stopped') return false;
      await new Promise<void>((resolve) => (this.#wakeFeeder = resolve));
    }
    return true;
  }

  #sendOpen(): void {
    const items = this.#open;
    if (items.count === 0) return;
    this.#open = this.#noItems();
    this.#send(this.#read - items.count, items);
  }

  #send(first: number, items: Items): void {
    if (this.#state === 'stopped' || first >= this.#failedAt) return;
    const { signal } = this.options;
    this.#context.runInAsyncScope(() => {
      const batch = new Batch(
        this.member,
        bare({ ...(signal && { signal }) }),
        this.#stores,
        first,
        items,
        this.#receive,
      );
      this.#sent.add(batch);
      this.pool.send(batch);
    });
    this.#wakeReader();
  }

  readonly #receive = (batch: Batch, reply: BatchReply | undefined, error?: unknown): void => {
    const { first, items } = batch;
    this.#sent.delete(batch);
    if (!reply) return this.#keep({ first, results: [], failure: { error: nameItem(error, first, items.count) } });
    const [ms, failed] = reply;
    const results = reply.slice(2);
    const fitting = Math.floor((TARGET_MS * results.length) / ms);
    this.#batchSize = Math.max(1, Math.min(fitting, 4 * results.length, MAX_ITEMS, this.limits.maxItems));
    const failure = failed ? { error: nameItem(results.pop(), first + results.length, 1) } : undefined;
    if (!failure && results.length < items.count) {
      this.#leftOver.push({ first: first + results.length, items: items.slice(results.length) });
      this.#leftOver.sort((a, b) => a.first - b.first);
    }
    this.#keep({ first, results, failure });
    // The scheduler is still finishing this batch, so the next batches are sent in a microtask.
    void Promise.resolve().then(() => this.#sendMore());
  };

  #sendMore(): void {
    for (let rest = this.#leftOver[0]; rest; rest = this.#leftOver[0]) {
      const { first } = rest;
      // Unread results of later items do not count against the limit: an ordered reader needs these items first.
      if (!this.#maySend([...this.#parts.keys()].filter((index) => index < first).length)) return;
      const items = rest.items.slice(0, this.#batchSize);
      rest.items = rest.items.slice(items.count);
      rest.first += items.count;
      if (rest.items.count === 0) this.#leftOver.shift();
      this.#send(first, items);
    }
    this.#wakeFeeder();
  }

  #keep(part: Part): void {
    if (part.failure) this.#failedAt = Math.min(this.#failedAt, part.first + part.results.length);
    this.#parts.set(part.first, part);
    this.#completed += part.results.length;
    this.#wakeReader();
    if (part.results.length === 0) return;
    const { items } = this;
    const total = Array.isArray(items)
      ? items.length
      : items instanceof Set || items instanceof Map
        ? items.size
        : undefined;
    try {
      this.#context.runInAsyncScope(() => this.options.onProgress?.({ completed: this.#completed, total }));
    } catch (error) {
      this.#interrupt(error);
    }
  }

  #interrupt(error: unknown): void {
    this.#interruption ??= { error };
    this.#stop();
    this.#wakeReader();
  }

  #stop(): void {
    this.#state = 'stopped';
    for (const batch of this.#sent) {
      batch.settled = true;
      batch.onCancel?.();
    }
    this.#sent.clear();
    this.#wakeFeeder();
  }
}
