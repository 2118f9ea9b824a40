import { ForklineError } from '../../base/errors.js';
import { uniqueName } from '../../base/unique.js';
import { warnOnce } from '../../base/warnings.js';
import { sharedMemory } from '../../platform/index.js';
import { collectWeakTargets, refuseTransfer } from '../../platform/node/array-buffers.js';
import type { Segment } from '../../platform/types.js';
import { sharing } from '../../wire/values/sharing.js';
import { SweepSchedule } from './sweep-schedule.js';

const DETACHED =
  'A shared buffer has been detached, as by a byte stream. Its memory now stays until this process ends, and the ' +
  'buffer that took its place is sent as a copy. Give the stream a buffer of its own.';

/** One shared buffer of this thread. */
export interface Entry {
  readonly id: string;
  readonly byteLength: number;
  readonly segment: Segment;
  /** Undefined only during a sweep. */
  buffer: ArrayBuffer | undefined;
  /** Whether it is kept for the sake of the peer that sent it, and so cannot be garbage. */
  isKept: boolean;
  /** The peers that it has been sent to. Each is told when it has gone from here. */
  readonly peers: Set<{ forget(entry: Entry): void }>;
}

export function bufferTable(): BufferTable {
  return (sharing.buffers ??= new BufferTable()) as BufferTable;
}

/**
 * The shared buffers of this thread, one for each memory. Detaching a buffer moves its memory to another buffer, which
 * nobody here knows of, so a buffer's collection does not prove that its memory is unused. The table therefore holds
 * every buffer, and lets it be collected only during a sweep, which has just seen that it is whole.
 */
export class BufferTable {
  readonly #entries = new Set<Entry>();
  readonly #byId = new Map<string, Entry>();
  readonly #byBuffer = new WeakMap<object, Entry>();
  readonly #schedule = new SweepSchedule(() => this.#sweep());

  idOf(buffer: object): string | undefined {
    return this.#byBuffer.get(buffer)?.id;
  }

  entryOf(buffer: ArrayBuffer): Entry {
    const entry = this.#byBuffer.get(buffer) as Entry;
    if (isWhole(entry)) return entry;
    throw detachedError();
  }

  find(id: string): ArrayBuffer | undefined {
    const entry = this.#byId.get(id);
    return entry && isWhole(entry) ? entry.buffer : undefined;
  }

  create(byteLength: number): ArrayBuffer {
    this.#schedule.sweepIfDue();
    const segment = this.withRoom(() => sharedMemory.create(byteLength));
    this.#schedule.suspect(byteLength);
    return this.add(uniqueName(), segment, false).buffer as ArrayBuffer;
  }

  add(id: string, segment: Segment, isKept: boolean): Entry {
    const buffer = segment.view();
    const entry: Entry = { id, byteLength: buffer.byteLength, segment, buffer, isKept, peers: new Set() };
    refuseTransfer(buffer);
    this.#entries.add(entry);
    this.#byId.set(id, entry);
    this.#byBuffer.set(buffer, entry);
    return entry;
  }

  /** The peer for which these were kept no longer has them. */
  letGo(entries: Iterable<Entry>): void {
    for (const entry of entries) {
      entry.isKept = false;
      this.#schedule.suspect(entry.byteLength);
    }
    this.#schedule.sweepIfDue();
  }

  /** If `task` lacks memory or descriptors, frees the buffers that have been dropped, and runs it once more. */
  withRoom<Result>(task: () => Result): Result {
    try {
      return task();
    } catch (error) {
      if (Object(error).code !== 'ERR_LIMIT' || this.#entries.size === 0) throw error;
      this.#sweep();
      return task();
    }
  }

  #sweep(): void {
    const loosened = this.#loosen();
    const left = { count: 0, bytes: 0 };
    if (loosened.size > 0) collectWeakTargets();
    for (const [entry, reference] of loosened) entry.buffer = reference.deref();
    for (const entry of loosened.keys()) {
      if (entry.buffer) {
        left.count++;
        left.bytes += entry.byteLength;
      } else {
        entry.segment.unmap();
        this.#remove(entry);
      }
    }
    this.#schedule.swept(left);
  }

  /** Holds the buffers that may be garbage only weakly. */
  #loosen(): Map<Entry, WeakRef<ArrayBuffer>> {
    for (const entry of this.#entries) {
      if (isWhole(entry)) continue;
      warnOnce(DETACHED);
      this.#remove(entry);
    }
    const loosened = new Map<Entry, WeakRef<ArrayBuffer>>();
    for (const entry of this.#entries) {
      if (entry.isKept) continue;
      loosened.set(entry, new WeakRef(entry.buffer as ArrayBuffer));
      entry.buffer = undefined;
    }
    return loosened;
  }

  #remove(entry: Entry): void {
    entry.segment.close();
    this.#entries.delete(entry);
    // The same memory may have arrived again since its buffer was detached.
    if (this.#byId.get(entry.id) === entry) this.#byId.delete(entry.id);
    for (const peer of entry.peers) peer.forget(entry);
  }
}

function isWhole({ buffer, byteLength }: Entry): boolean {
  return buffer?.byteLength === byteLength;
}

export function detachedError(): ForklineError {
  const message = 'Cannot send a shared buffer that has been detached, here or there. Keep it away from byte streams.';
  return new ForklineError('ERR_UNSENDABLE', message);
}
