// A sweep forces a collection. One takes about a millisecond for each megabyte of heap, so a larger heap gets fewer.
import type { Cancel } from '../../base/cancel.js';
import { after } from '../../base/time.js';
import { heapRoom } from '../../wire/memory/budget.js';

const MB = 2 ** 20;
const LEAST_COUNT = 64;
const LEAST_BYTES = 64 * MB;
/** This delay keeps the sweeps that are not urgent under a hundredth of the time. */
const DELAY_MS_PER_HEAP_MB = 100;
const MOST_PATIENCE = 64;

/** Decides when to look for the shared buffers that have been dropped. */
export class SweepSchedule {
  /** The buffers that may have become garbage since the last sweep, and how many of them make the next one due. */
  #suspects = { count: 0, bytes: 0 };
  #limits = { count: LEAST_COUNT, bytes: LEAST_BYTES };
  /** Multiplies the delay. It grows while buffers stay and none is added, so that a lasting one costs next to nothing. */
  #patience = 1;
  #cancelTimer: Cancel | undefined;
  readonly #collections = new FinalizationRegistry<void>(() => this.#sweepLater());

  constructor(private readonly sweep: () => void) {}

  suspect(byteLength: number): void {
    if (this.#patience > 1) this.#stopTimer();
    this.#patience = 1;
    this.#suspects.count++;
    this.#suspects.bytes += byteLength;
    this.#sweepLater();
  }

  sweepIfDue(): void {
    if (this.#suspects.count >= this.#limits.count || this.#suspects.bytes >= this.#limits.bytes) this.sweep();
  }

  /** Takes the buffers that the sweep has left. They are looked at again some time after V8's next full collection. */
  swept({ count, bytes }: { count: number; bytes: number }): void {
    const { used } = heapRoom();
    if (this.#suspects.count === 0) this.#patience = Math.min(2 * this.#patience, MOST_PATIENCE);
    this.#suspects = { count: 0, bytes: 0 };
    this.#limits = {
      count: Math.max(LEAST_COUNT, count / 2, used / MB),
      bytes: Math.max(LEAST_BYTES, bytes / 2, used),
    };
    this.#stopTimer();
    // The sweep's own collection must not lead to another sweep.
    this.#collections.unregister(this);
    if (count > 0) this.#collections.register({}, undefined, this);
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #sweepLater(): void {
    this.#cancelTimer ??= after((this.#patience * DELAY_MS_PER_HEAP_MB * heapRoom().used) / MB, this.sweep, {
      keepAlive: false,
    });
  }
}
