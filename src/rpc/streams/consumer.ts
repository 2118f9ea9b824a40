import type { AsyncResource } from 'node:async_hooks';
import { protocolError } from '../../base/errors.js';
import { type Deferred, deferred } from '../../base/promises.js';
import { Queue } from '../../base/queue.js';
import type { Frame } from '../../wire/frames/frame.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import { registry } from '../../wire/values/registry.js';
import type { Activity } from '../activity.js';
import { currentContext, currentTokens } from '../context.js';
import { Member } from '../member.js';
import type { MessageReader, Releasable } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { Link, READ_AHEAD_BYTES, Type } from '../messages.js';
import type { Reason } from '../reason.js';
import { collected } from '../references/collected.js';
import { nodeStream, RemoteIterator, webStream } from './remote-streams.js';

/** Read-ahead starts small and doubles each time the reader has to wait, up to a count and a size. */
const FIRST_WINDOW = 2;
const MAX_WINDOW = 512;
/** Consumed bytes are reported well before the producer's limit, since it counts text at up to three times its size. */
const REPORT_BYTES = READ_AHEAD_BYTES / 4;

type Step = IteratorResult<unknown>;
type Ending = { value: unknown } | { error: unknown };

/** Follows the steps of one stream. */
export interface StreamWatcher {
  /** `isStepping` may have changed. `hasMoved` says that an item has come. */
  review(hasMoved: boolean): void;
  /** The producer has finished, or its process has gone. */
  ended(hasFailed: boolean): void;
}

/** The streams that this end is receiving. */
export class Consumers {
  readonly #byId = new Map<number, Consumer>();
  /** The streams that have been given up, and whose producers have yet to end. */
  readonly #dismissed = new Set<Consumer>();

  constructor(
    private readonly writer: MessageWriter,
    private readonly reader: MessageReader,
    private readonly activity: Activity,
  ) {}

  get size(): number {
    return this.#byId.size - this.#dismissed.size;
  }

  /** Returns the same kind of stream as the peer sent. */
  open(kind: number, id: number, fresh: Releasable[], serves: boolean): object {
    if (this.#byId.has(id)) throw protocolError('a stream that is already open');
    const consumer = new Consumer(this.writer, this.activity, id, this.#dismissed);
    const iterator = new RemoteIterator(consumer);
    this.#byId.set(id, consumer);
    collected.register(iterator, consumer);
    fresh.push(consumer);
    if (kind === Link.Iterator) return iterator;
    return kind === Link.WebStream
      ? webStream(iterator)
      : nodeStream(iterator, consumer, kind === Link.ObjectStream, serves);
  }

  receive(frame: Frame): void {
    const { reader } = this;
    const consumer = this.#byId.get(frame.id);
    if (!consumer) throw protocolError('an item for no stream');
    const size = reader.sizeOf(frame);
    const value = reader.value(frame, consumer.context);
    reader.conclude(consumer.wantsItems, consumer.origin);
    if (frame.type === Type.Item) return consumer.push(value, size);
    this.#byId.delete(frame.id);
    this.#dismissed.delete(consumer);
    if (value instanceof DecodeFailure) consumer.end({ error: value.error });
    else consumer.end(frame.type === Type.End ? { value } : { error: value });
    this.activity.changed();
  }

  close(reason: Reason): void {
    const consumers = [...this.#byId.values()];
    this.#byId.clear();
    this.#dismissed.clear();
    for (const consumer of consumers) consumer.end({ error: reason(Member.self) }, true);
  }
}

export class Consumer {
  /** The reader's async context, for a registered class's `decode`. */
  context: AsyncResource | undefined;
  origin: Member | undefined;
  watcher: StreamWatcher | undefined;
  /** The stream ended because its connection closed. */
  isCutOff = false;
  readonly #items = new Queue<unknown>();
  readonly #sizes = new Queue<number>();
  /** How much the reader has consumed since the last report to the producer. */
  #taken = 0;
  #takenBytes = 0;
  /** The size of the items that have come since the last report, or that had not been consumed by then. */
  #unreportedBytes = 0;
  /** The pending reads. Each holds the iterator, which must not be collected while a read is waiting. */
  readonly #readers = new Queue<Deferred<Step> & { iterator: object }>();
  #state: 'open' | 'cancelled' | 'ended' = 'open';
  #ending: Ending = { value: undefined };
  #cancelled: Deferred<void> | undefined;
  #window = FIRST_WINDOW;
  /** Items that have been asked for and have not come. */
  #owed = 0;
  /** The size of a recent large item. Nothing is known at first, so only one item is asked for. */
  #itemBytes = READ_AHEAD_BYTES;

  constructor(
    private readonly writer: MessageWriter,
    private readonly activity: Activity,
    private readonly id: number,
    private readonly dismissed: Set<Consumer>,
  ) {}

  get wantsItems(): boolean {
    return this.#state === 'open';
  }

  /** Whether the producer owes an item or its clean-up, and is not waiting for the reader to catch up. */
  get isStepping(): boolean {
    if (this.#state !== 'open') return this.#state === 'cancelled';
    return this.#readers.size > 0 || (this.#owed > 0 && this.#unreportedBytes < REPORT_BYTES);
  }

  next(iterator: object): Promise<Step> {
    const step = this.#next(iterator);
    this.watcher?.review(false);
    return step;
  }

  #next(iterator: object): Promise<Step> {
    if (this.#items.size > 0) {
      const value = this.#items.shift();
      this.#take(this.#sizes.shift() ?? 0);
      if (value instanceof DecodeFailure) return this.cancel().then(() => Promise.reject(value.error));
      this.#ask();
      return Promise.resolve({ value, done: false });
    }
    const reader = Object.assign(deferred<Step>(), { iterator });
    if (this.#state !== 'open') this.#conclude(reader);
    else {
      this.#readers.push(reader);
      this.activity.hold(1);
      this.#window = Math.min(this.#window * 2, MAX_WINDOW);
      this.#ask();
    }
    return reader.promise;
  }

  push(value: unknown, size: number): void {
    if (--this.#owed < 0) throw protocolError('more items than were asked for');
    if (this.#state === 'open') this.#deliver(value, size);
    this.watcher?.review(true);
  }

  #deliver(value: unknown, size: number): void {
    this.#unreportedBytes += size;
    this.#itemBytes = this.#itemBytes === READ_AHEAD_BYTES ? size : Math.max(size, this.#itemBytes * 0.9);
    const reader = this.#readers.shift();
    if (!reader) {
      this.#sizes.push(size);
      return this.#items.push(value);
    }
    this.#take(size);
    if (value instanceof DecodeFailure) reader.resolve(this.cancel().then(() => Promise.reject(value.error)));
    else reader.resolve({ value, done: false });
    if (this.#readers.size > 0) this.#ask();
    this.activity.hold(-1);
  }

  end(ending: Ending, disconnected = false): void {
    if (this.#state !== 'ended') this.#endReading(ending, disconnected);
    this.watcher?.ended('error' in ending);
  }

  /** Gives up on a producer that does not answer. The reader gets `error` after the items that have come. */
  dismiss(error: unknown): void {
    if (this.#state === 'ended') return;
    if (this.#state === 'open') this.writer.tell(Type.Cancel, this.id);
    this.dismissed.add(this);
    this.#endReading({ error }, false);
    this.activity.changed();
  }

  #endReading(ending: Ending, disconnected: boolean): void {
    if (this.#state === 'open') this.#ending = ending;
    this.#state = 'ended';
    this.isCutOff = disconnected;
    this.#dismissReaders();
    if (!this.#cancelled) return;
    if ('error' in ending && !disconnected) this.#cancelled.reject(ending.error);
    else this.#cancelled.resolve();
    this.activity.hold(-1);
  }

  /** Resolves when the producer's `finally` has run. */
  cancel(isDestroyed = false): Promise<void> {
    if (this.#state === 'open') {
      this.#cancelled = deferred();
      this.activity.hold(1);
    }
    this.release(isDestroyed);
    return this.#cancelled?.promise ?? Promise.resolve();
  }

  release(isDestroyed = false): void {
    this.#items.drain();
    this.#sizes.drain();
    this.#ending = { value: undefined };
    if (this.#state !== 'open') return;
    this.#state = 'cancelled';
    this.#dismissReaders();
    this.writer.tell(Type.Cancel, this.id, isDestroyed ? 1 : 0);
    this.watcher?.review(false);
  }

  #take(size: number): void {
    this.#taken++;
    this.#takenBytes += size;
  }

  #ask(): void {
    const window = Math.max(1, Math.min(this.#window, Math.floor(READ_AHEAD_BYTES / this.#itemBytes)));
    const ahead = this.#owed + this.#items.size;
    const credit = ahead > window / 2 ? 0 : window - ahead;
    if (this.#state !== 'open' || (credit === 0 && this.#takenBytes < REPORT_BYTES)) return;
    if (registry.classByName.size > 0) this.context ??= currentContext();
    const { writer } = this;
    const tokens = currentTokens();
    if (tokens) writer.note(Type.Context, 0, 0, tokens);
    writer.note(Type.Pull, this.id, credit, [this.#taken]);
    writer.flush();
    this.#owed += credit;
    this.#unreportedBytes -= this.#takenBytes;
    this.#taken = this.#takenBytes = 0;
  }

  #dismissReaders(): void {
    for (const reader of this.#readers.drain()) {
      this.#conclude(reader);
      this.activity.hold(-1);
    }
  }

  /** The first read past the end gets the return value or the error, as with a generator. */
  #conclude(reader: Deferred<Step>): void {
    const ending = this.#ending;
    this.#ending = { value: undefined };
    if ('error' in ending) reader.reject(ending.error);
    else reader.resolve({ value: ending.value, done: true });
  }
}
