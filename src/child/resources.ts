// A child's share of the machine.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { ForklineError, messageOf } from '../errors.js';
import { now, pause } from '../time.js';
import { warnOnce } from '../warnings.js';
import type { StartMessage } from './control.js';

const MB = 2 ** 20;
/** V8's limit also counts its young objects, for which it takes less than this by itself. */
const MOST_YOUNG_MB = 512;
/** Linux lets all unprivileged users together change one autogroup in this time. */
const AUTOGROUP_MS = 100;
const AUTOGROUP_PATIENCE_MS = 10_000;

/** A flag that we do not know of may have set the limit aside, and Bun has none. */
export function requireHeapLimit(maxHeapMb: number): void {
  const limit = process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit / MB;
  const semiSpace = /--max[-_]semi[-_]space[-_]size[= ](\d+)/.exec(
    `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`,
  )?.[1];
  if (!process.versions.bun && limit <= maxHeapMb + MOST_YOUNG_MB + 3 * Number(semiSpace ?? 0)) return;
  const message = 'The option "maxHeapMb" does not hold on this runtime, or under its flags. Use "maxRssMb".';
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

export async function addNiceness(nice: number, sharesSession: boolean | undefined): Promise<void> {
  const os = process.getBuiltinModule('node:os');
  const priority = Math.max(-20, Math.min(19, os.getPriority() + nice));
  try {
    os.setPriority(priority);
  } catch (cause) {
    const message = `The option "nice" cannot be applied: ${messageOf(cause)}. Only a privileged user can make it negative.`;
    throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
  }
  // On Linux each thread has its own, and Node has started several by now.
  for (const thread of attempt(() => readdirSync('/proc/self/task')) ?? [])
    attempt(() => os.setPriority(Number(thread), priority));
  if (!sharesSession && process.platform === 'linux') await setAutogroup(priority);
}

/** With autogroups Linux shares the processor among sessions first, and a child leads a session of its own. */
async function setAutogroup(priority: number): Promise<void> {
  if (attempt(() => readFileSync('/proc/sys/kernel/sched_autogroup_enabled', 'latin1').trim()) !== '1') return;
  for (const start = now(); ; await pause(AUTOGROUP_MS)) {
    try {
      return writeFileSync('/proc/self/autogroup', String(priority));
    } catch (error) {
      if (Object(error).code === 'EAGAIN' && now() - start < AUTOGROUP_PATIENCE_MS) continue;
      // Inside a control group, as in most containers, autogroups have no say.
      return warnOnce(
        `The option "nice" may have no effect, since /proc/self/autogroup cannot be written. Add "terminal: true" to keep the child in this session.`,
      );
    }
  }
}

/** For what only some systems have, or what may have ended. */
function attempt<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}

export function isDueFor({ heapMb, rssMb }: NonNullable<StartMessage['recycle']>): boolean {
  if (rssMb !== undefined && process.memoryUsage.rss() >= rssMb * MB) return true;
  return heapMb !== undefined && process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size >= heapMb * MB;
}
