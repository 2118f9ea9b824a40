// A child's message may take more heap than its parent has, and V8 would then abort the parent.

import { collectGarbage } from '../../platform/node/v8-flags.js';
import { heapRoom, overHeap } from './budget.js';

/** No byte of a tape takes more of the heap than this. */
const MOST_PER_BYTE = 80;
/** The heap is not checked for a tape that cannot decode to this many bytes. */
const LEAST_BYTES = 2 ** 21;
/** Fractions of the heap limit: above the first, collect garbage; if still above the second, refuse the message. */
const COLLECTS_AT = 0.85;
const REFUSES_AT = 0.75;

/** Watches the heap while one message is decoded. It measures, so it refuses only what really would not fit. */
export class HeapGuard {
  /** Returns undefined if a tape of this size is sure to fit, whatever it holds. */
  static for(bytes: number): HeapGuard | undefined {
    if (bytes * MOST_PER_BYTE < LEAST_BYTES) return undefined;
    const { used, limit } = heapRoom();
    return bytes * MOST_PER_BYTE < (limit - used) / 2 ? undefined : new HeapGuard(used);
  }

  /** `base` is the heap in use apart from this message. At first it includes garbage, so it may decrease. */
  private constructor(private base: number) {}

  /** Throws if the heap is nearly full. `coming` is the size of an allocation that is about to be made. */
  look(coming: number): void {
    const { used, limit } = heapRoom();
    this.base = Math.min(this.base, used);
    const taken = used + coming - this.base;
    if (used + coming < COLLECTS_AT * limit || taken < Math.max(LEAST_BYTES, (limit - this.base) / 4)) return;
    collectGarbage();
    const live = heapRoom().used;
    this.base = Math.min(this.base, live);
    if (live + coming > REFUSES_AT * limit) throw overHeap(taken, 'about all that the receiver has free');
  }
}
