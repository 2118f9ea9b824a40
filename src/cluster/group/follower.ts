import { pause } from '../../base/time.js';
import type { Log, LogRecord } from './log.js';

/** A record's acknowledgement can arrive before the record, so a missing record is fetched only after this delay. */
const LATE_MS = 30;
const RETRY_MS = 100;
const FETCH_AT_ONCE = 32;
/** Records that arrive out of order are buffered up to this size. The rest are fetched when they are needed. */
const EARLY_BYTES = 32 * 1024 * 1024;

/**
 * Delivers every record after a position in a log, once and in order. Records that the live feed misses are fetched
 * from the stream.
 */
export class Follower {
  position: number;
  readonly #early = new Map<number, LogRecord>();
  #earlyBytes = 0;
  /** The highest sequence that is known to exist. */
  #known = 0;
  #state: 'listening' | 'fetching' | 'stopped' = 'listening';
  readonly #unlisten: () => void;

  constructor(
    private readonly log: Log,
    position: number,
    private readonly deliver: (record: LogRecord) => void,
    /** The next record has been trimmed away, so this follower cannot go on. */
    private readonly onGap: () => void,
  ) {
    this.position = position;
    this.#unlisten = log.listen((record) => this.#hear(record));
  }

  /** Says that the log reaches at least this far. */
  expect(sequence: number): void {
    this.#known = Math.max(this.#known, sequence);
    if (this.#state === 'listening' && this.#known > this.position) void this.#catchUp();
  }

  stop(): void {
    this.#state = 'stopped';
    this.#unlisten();
  }

  get #stopped(): boolean {
    return this.#state === 'stopped';
  }

  #hear(record: LogRecord): void {
    const { sequence, bytes } = record;
    const isNext = sequence === this.position + 1;
    if (sequence > this.position && !this.#early.has(sequence) && (isNext || this.#earlyBytes < EARLY_BYTES)) {
      this.#early.set(sequence, record);
      this.#earlyBytes += bytes.length;
    }
    for (
      let next = this.#early.get(this.position + 1);
      next && !this.#stopped;
      next = this.#early.get(this.position + 1)
    ) {
      this.#early.delete(++this.position);
      this.#earlyBytes -= next.bytes.length;
      this.deliver(next);
    }
    this.expect(sequence);
  }

  async #catchUp(): Promise<void> {
    this.#state = 'fetching';
    while (!this.#stopped && this.#known > this.position) {
      const due = this.#known;
      await pause(LATE_MS);
      while (!this.#stopped && due > this.position) await this.#fetchSome(due).catch(() => pause(RETRY_MS));
    }
    if (!this.#stopped) this.#state = 'listening';
  }

  async #fetchSome(last: number): Promise<void> {
    const first = this.position + 1;
    const wanted = Array.from({ length: Math.min(FETCH_AT_ONCE, last - first + 1) }, (_, index) => first + index);
    // Each record is processed as it arrives, so that a link too slow for the whole batch still makes progress.
    const fetch = (sequence: number) => this.log.get(sequence).then((record) => record && this.#hear(record));
    await Promise.all(wanted.filter((sequence) => !this.#early.has(sequence)).map(fetch));
    if (this.position >= first) return;
    // A new leader of the stream may not have applied all of it yet.
    if ((await this.log.lastSequence()) < first) return pause(RETRY_MS);
    if (!(await this.log.get(first)) && this.position < first && !this.#stopped) this.onGap();
  }
}
