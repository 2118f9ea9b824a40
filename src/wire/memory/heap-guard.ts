// A child's message may take more heap than its parent has, and V8 would then abort the parent.

import { collectGarbage } from '../../platform/node/v8-flags.js';
import { heapRoom, overHeap } from './budget.js';

/** No byte of a tape takes more of the heap than this. */
const MOST_PER_BYTE = 80;
/** A tape that cannot take this much is not worth a look at the heap. */
const LEAST_BYTES = 2 ** 21;
/** Past the first share of the heap its garbage is collected, and a message that still passes the second is refused. */
const COLLECTS_AT = 0.85;
const REFUSES_AT = 0.75;

/** Watches the heap while one message is decoded. It measures, so it refuses only what really would not fit. */
export class HeapGuard {
  /** Undefined for a tape of this size if it fits whatever it holds. */
  static for(bytes: number): HeapGuard | undefined {
    if (bytes * MOST_PER_BYTE < LEAST_BYTES) return undefined;
    const { used, limit } = heapRoom();
    return bytes * MOST_PER_BYTE < (limit - used) / 2 ? undefined : new HeapGuard(used);
  }

  /** `base` is what the heap holds beside this message. At first it includes garbage, so it may sink. */
  private constructor(private base: number) {}

  /** `coming` is what is about to be allocated in one piece. */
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
