import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { now, pause } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import { setPriority } from '../node/priority.js';
import { kill } from '../process-end.js';
import type { OwnProcess } from '../types.js';

/** Linux lets all unprivileged users together change one autogroup in this time. */
const AUTOGROUP_MS = 100;
const AUTOGROUP_PATIENCE_MS = 10_000;

export const unixOwnProcess: OwnProcess = {
  // Its parent has made it the leader of a session and of a process group.
  standApart() {},
  killTree,
  setTitle,
  addNiceness,
};

/** Kills the process group. The guardian would do that too, but it may have been killed along with the parent. */
function killTree(): void {
  try {
    kill(-process.pid, 'SIGKILL');
  } finally {
    // With `terminal`, this process leads no group: it is in its parent's group, so it kills only itself.
    kill(process.pid, 'SIGKILL');
  }
}

function setTitle(title: string): string {
  process.title = title;
  return process.title;
}

async function addNiceness(nice: number, sharesSession: boolean): Promise<void> {
  const os = process.getBuiltinModule('node:os');
  const priority = Math.max(-20, Math.min(19, os.getPriority() + nice));
  setPriority(priority);
  // On Linux each thread has its own niceness, and Node has started several threads by now.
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
      // Inside a cgroup, as in most containers, autogroups have no effect.
      return warnOnce(
        `The option "nice" may have no effect, since /proc/self/autogroup cannot be written. Add "terminal: true" to keep the child in this session.`,
      );
    }
  }
}

/** Ignores errors, for a file that only some systems have or a thread that may have ended. */
function attempt<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}
