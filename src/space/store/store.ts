import { ignore } from '../../base/errors.js';
import type { Tuple } from '../messages.js';

export interface StoredRecord {
  readonly id: number;
  readonly tuple: Tuple;
  /** Milliseconds since 1970, or Infinity. */
  readonly expiresAt: number;
}

/** Where tuples outlast their owner. The owner has them all in memory as well, and matches them there. */
export interface Store {
  /** What was stored, oldest first, and the last tick. */
  load(): { tick: number; records: Iterable<StoredRecord> };
  put(record: StoredRecord, isNew: boolean): void;
  delete(id: number): void;
  /** Makes all the changes so far durable, atomically. Returns undefined if they already are. */
  commit(tick: number): Promise<void> | undefined;
}

/** Keeps nothing beyond the owner's own memory. */
export const memoryStore: Store = {
  load: () => ({ tick: 0, records: [] }),
  put: ignore,
  delete: ignore,
  commit: () => undefined,
};
