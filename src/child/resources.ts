// A child's share of the machine.
import { existsSync, readdirSync } from 'node:fs';
import { ForklineError, messageOf } from '../errors.js';
import type { StartMessage } from './control.js';

const MB = 2 ** 20;

export function addNiceness(nice: number): void {
  const os = process.getBuiltinModule('node:os');
  const priority = Math.max(-20, Math.min(19, os.getPriority() + nice));
  // On Linux each thread has its own, and Node has started several by now.
  const threads = existsSync('/proc/self/task') ? readdirSync('/proc/self/task').map(Number) : [];
  try {
    os.setPriority(priority);
  } catch (cause) {
    const message = `The option "nice" cannot be applied: ${messageOf(cause)}. Only a privileged user can make it negative.`;
    throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
  }
  for (const thread of threads) {
    try {
      os.setPriority(thread, priority);
    } catch {
      // It has ended.
    }
  }
}

export function isDueFor({ heapMb, rssMb }: NonNullable<StartMessage['recycle']>): boolean {
  if (rssMb !== undefined && process.memoryUsage.rss() >= rssMb * MB) return true;
  return heapMb !== undefined && process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size >= heapMb * MB;
}
