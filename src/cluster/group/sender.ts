import { ignore } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import { pause, turn } from '../../base/time.js';
import { fromBytes, toBytes } from '../../wire/bytes.js';
import { wrapArguments } from '../../wire/parcel.js';
import type { Follower } from './follower.js';
import type { Log } from './log.js';
import { BEAT_MS, Moment } from './timing.js';
import type { Seat } from './view.js';

const RETRY_MS = 50;
const RECORD_BYTES = 256 * 1024;
/** What a record adds to each entry. */
const ENTRY_BYTES = 24;

/** Something to be appended. Its `kind` tells the layer above what the bytes are. */
export interface Entry {
  readonly kind: number;
  readonly bytes: Buffer;
}

export interface Outgoing extends Entry {
  /** Its sender has been told that it failed. */
  dropped: boolean;
  /** Whether the entry is kept through any outage, because other members are waiting for it. */
  readonly patient: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** What a member appends in one write. A record with no entries is a heartbeat. */
export interface DataRecord {
  id: string;
  incarnation: number;
  number: number;
  /** How far its sender has read, and so how much of the log it no longer needs. */
  position: number;
  entries: Entry[];
}

export function dataIn(bytes: Uint8Array): DataRecord {
  const [id, incarnation, number, position, ...rest] = fromBytes(bytes) as [
    string,
    number,
    number,
    number,
    ...unknown[],
  ];
  const entries: Entry[] = [];
  for (let at = 0; at < rest.length; at += 2) entries.push({ kind: rest[at] as number, bytes: rest[at + 1] as Buffer });
  return { id, incarnation, number, position, entries };
}

export interface Flight {
  sentAt: Moment;
  entries: Outgoing[];
}

/**
 * Appends one incarnation's records, and retries each until the engine has stored it. Readers skip the duplicates. Only
 * one record with entries is in flight at a time, so entries keep their order through any failure. Entries added
 * meanwhile are batched into the next record.
 */
export class Sender {
  readonly #queue = new Queue<Outgoing>();
  /** Sent, and not yet seen in the log. */
  readonly #flights = new Map<number, Flight>();
  #rest: AbortController | undefined;
  #stopped = false;

  constructor(
    private readonly log: Log,
    private readonly seat: Seat,
    private readonly follower: Follower,
    /** The stream has been replaced by another, whose sequences start again. */
    private readonly onReset: () => void,
  ) {
    void this.#run();
  }

  get idle(): boolean {
    return this.#queue.size === 0 && !this.#carrying;
  }

  add(entry: Outgoing): void {
    this.#queue.push(entry);
    this.#wake();
  }

  /** Called when record `number` is read back from the log. Undelivered entries up to that record are queued again. */
  land(number: number, delivered: boolean): Flight | undefined {
    const landed = this.#flights.get(number);
    for (const [each, flight] of this.#flights) {
      if (each > number) break;
      this.#flights.delete(each);
      if (flight.entries.length === 0 || (delivered && flight === landed)) continue;
      for (const entry of [...flight.entries, ...this.#queue.drain()]) if (!entry.dropped) this.#queue.push(entry);
    }
    this.#wake();
    return landed;
  }

  /** Rejects the pending entries, except those that `spare` accepts. `sent` says whether an entry may be in the log. */
  fail(error: (sent: boolean) => unknown, spare: (entry: Outgoing) => boolean): void {
    const unsent = this.#queue.drain();
    const sent = [...this.#flights.values()].flatMap(({ entries }) => entries);
    for (const entry of unsent.filter(spare)) this.#queue.push(entry);
    for (const [entries, wasSent] of [
      [sent, true],
      [unsent, false],
    ] as const) {
      for (const entry of entries.filter((each) => !each.dropped && !spare(each))) {
        entry.dropped = true;
        entry.reject(error(wasSent));
      }
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#rest?.abort(null);
  }

  get #carrying(): boolean {
    return [...this.#flights.values()].some(({ entries }) => entries.length > 0);
  }

  get #hasWork(): boolean {
    return this.#queue.size > 0 && !this.#carrying;
  }

  #wake(): void {
    if (!this.#rest || !this.#hasWork) return;
    this.#rest.abort(null);
    this.#rest = undefined;
  }

  async #run(): Promise<void> {
    const { id, incarnation } = this.seat;
    for (let number = 1; !this.#stopped; number++) {
      const entries = this.#hasWork ? this.#takeEntries() : [];
      const sentAt = new Moment();
      const { position } = this.follower;
      const values = [id, incarnation, number, position, ...entries.flatMap(({ kind, bytes }) => [kind, bytes])];
      this.#flights.set(number, { sentAt, entries });
      await this.#append(toBytes(wrapArguments(values)), position);
      // Callers whose entries were just delivered may send more, so give them a turn of the event loop.
      if (this.#queue.size === 0) await turn();
      if (this.#hasWork || this.#stopped) continue;
      this.#rest = new AbortController();
      await pause(Math.max(0, BEAT_MS - sentAt.age), this.#rest.signal);
    }
  }

  #takeEntries(): Outgoing[] {
    const entries: Outgoing[] = [];
    let room = Math.min(RECORD_BYTES, this.log.engine.maxValueBytes);
    for (let next = this.#queue.peek(); next; next = this.#queue.peek()) {
      room -= next.bytes.length + ENTRY_BYTES;
      if (room < 0 && entries.length > 0) break;
      entries.push(this.#queue.shift() as Outgoing);
    }
    return entries;
  }

  async #append(bytes: Buffer, position: number): Promise<void> {
    for (let failures = 1; !this.#stopped; failures++) {
      try {
        const { sequence } = await this.log.append('data', bytes);
        if (this.#stopped) return;
        return sequence <= position ? this.onReset() : this.follower.expect(sequence);
      } catch {
        // The engine may have come back without the stream.
        await Promise.all([pause(RETRY_MS), failures % 20 === 0 && this.log.ensure().catch(ignore)]);
      }
    }
  }
}
