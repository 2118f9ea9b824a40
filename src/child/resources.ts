// A child's limits on its own memory.

import { ForklineError } from '../base/errors.js';
import { usage } from '../platform/index.js';
import { IS_BUN } from '../platform/runtime.js';
import { sharing } from '../wire/values/sharing.js';
import type { StartMessage } from './control.js';

const MB = 2 ** 20;
/** V8's heap limit includes the young generation, which by default is smaller than this. */
const MOST_YOUNG_MB = 512;

/** Throws unless the heap limit is in force. An unknown flag may have overridden it, and Bun has no such limit. */
export function requireHeapLimit(maxHeapMb: number): void {
  const limit = process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit / MB;
  const semiSpace = /--max[-_]semi[-_]space[-_]size[= ](\d+)/.exec(
    `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`,
  )?.[1];
  if (!IS_BUN && limit <= maxHeapMb + MOST_YOUNG_MB + 3 * Number(semiSpace ?? 0)) return;
  const message = 'The option "maxHeapMb" does not hold on this runtime, or under its flags. Use "maxRssMb".';
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

export function isDueFor({ heapMb, rssMb }: NonNullable<StartMessage['recycle']>): boolean {
  if (rssMb !== undefined && isResident(rssMb * MB)) return true;
  return heapMb !== undefined && process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size >= heapMb * MB;
}

/** Shared buffers do not count. Leaving them out takes a slower reading, which only a process that has some makes. */
function isResident(bytes: number): boolean {
  if (process.memoryUsage.rss() < bytes) return false;
  return !sharing.buffers || (usage.readResidentMemorySync([process.pid]).get(process.pid) ?? Infinity) * 1024 >= bytes;
}
