import { HAS_PIPE_THREAD, IS_WINDOWS } from '../runtime.js';
import type { Launch, Processes, ProcessTree } from '../types.js';
import { guardian } from '../unix/guardian.js';
import { killGroup, unixProcesses } from '../unix/processes.js';
import { startOnThread, windowsProcesses } from '../windows/processes.js';

export const processes: Processes = IS_WINDOWS
  ? windowsProcesses
  : HAS_PIPE_THREAD
    ? { ...unixProcesses, requireSupport: windowsProcesses.requireSupport, start: startMixed }
    : unixProcesses;

/** For tests: a child with the pipes of Windows, in a process group that the guardian watches. */
function startMixed(launch: Launch): ProcessTree {
  const tree = startOnThread(launch, !launch.terminal);
  const release = guardian().watch(launch.terminal ? 'process' : 'group', tree.pid);
  return { ...tree, release, kill: () => killGroup(tree.pid, tree.kill) };
}
