import { ForklineError } from '../../base/errors.js';
import { type Deferred, deferred } from '../../base/promises.js';
import { Queue } from '../../base/queue.js';
import { decodeList } from '../copies.js';

export type GroupEvent<Message = unknown> =
  { type: 'message'; from: string; message: Message } | { type: 'join' | 'leave'; member: string; members: string[] };

/** Messages stay as bytes until they are read, so each reader gets its own copy. */
export type Delivery = { from: string; bytes: Buffer } | Exclude<GroupEvent, { type: 'message' }>;

/** How far a reader may fall behind, and how much is kept for the first reader before it exists. */
const MAX_BEHIND_BYTES = 128 * 1024 * 1024;
const MAX_EARLY_BYTES = 1024 * 1024;
/** What a delivery takes in memory beyond its bytes. */
const DELIVERY_BYTES = 200;

/** The readers of a group's events. The first reader also gets the events since the join, up to MAX_EARLY_BYTES. */
export class EventFeeds {
  readonly #feeds = new Set<Feed>();
  #early: Feed | undefined = this.#add();
  #ended = false;

  open(): AsyncIterableIterator<GroupEvent> {
    const feed = this.#early ?? this.#add();
    this.#early = undefined;
    if (this.#ended) feed.end();
    return feed;
  }

  push(delivery: Delivery): void {
    for (const feed of this.#feeds) feed.push(delivery);
    if (!this.#early || this.#early.bytes <= MAX_EARLY_BYTES) return;
    void this.#early.return();
    this.#early = undefined;
  }

  end(): void {
    this.#ended = true;
    for (const feed of this.#feeds) feed.end();
  }

  #add(): Feed {
    const feed: Feed = new Feed(() => this.#feeds.delete(feed));
    this.#feeds.add(feed);
    return feed;
  }
}

class Feed implements AsyncIterableIterator<GroupEvent> {
  bytes = 0;
  readonly #deliveries = new Queue<Delivery>();
  readonly #events = new Queue<GroupEvent>();
  #state: 'open' | 'overrun' | 'ended' = 'open';
  #waiting: Deferred<void> | undefined;

  constructor(private readonly detach: () => void) {}

  push(delivery: Delivery): void {
    if (this.bytes > MAX_BEHIND_BYTES) return this.end('overrun');
    this.#deliveries.push(delivery);
    this.bytes += sizeOf(delivery);
    this.#wake();
  }

  /** Events that are already queued can still be read. */
  end(state: 'overrun' | 'ended' = 'ended'): void {
    this.#state = state;
    this.detach();
    this.#wake();
  }

  async next(): Promise<IteratorResult<GroupEvent>> {
    while (this.#events.size === 0) {
      const delivery = this.#deliveries.shift();
      if (delivery) this.#unpack(delivery);
      else if (this.#state === 'open') await (this.#waiting ??= deferred()).promise;
      else if (this.#state === 'ended') return { value: undefined, done: true };
      else {
        this.end();
        throw new ForklineError(
          'ERR_LIMIT',
          'This reader fell too far behind, and has missed events. Read faster, and call events() again.',
        );
      }
    }
    return { value: this.#events.shift() as GroupEvent, done: false };
  }

  async return(): Promise<IteratorResult<GroupEvent>> {
    this.#deliveries.drain();
    this.#events.drain();
    this.end();
    return { value: undefined, done: true };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #unpack(delivery: Delivery): void {
    this.bytes -= sizeOf(delivery);
    if ('type' in delivery) return this.#events.push({ ...delivery, members: [...delivery.members] });
    for (const message of decodeList(delivery.bytes))
      this.#events.push({ type: 'message', from: delivery.from, message });
  }

  #wake(): void {
    this.#waiting?.resolve();
    this.#waiting = undefined;
  }
}

function sizeOf(delivery: Delivery): number {
  return DELIVERY_BYTES + ('bytes' in delivery ? delivery.bytes.length : 0);
}
