import { HAS_PIPE_THREAD, IS_WINDOWS } from '../runtime.js';
import type { Processes } from '../types.js';
import { unixProcesses } from '../unix/processes.js';
import { windowsProcesses } from '../windows/processes.js';

export const processes: Processes = IS_WINDOWS ? windowsProcesses : HAS_PIPE_THREAD ? withPipeThread() : unixProcesses;

/** Children start as on Windows, and the guardian still removes their sockets. */
function withPipeThread(): Processes {
  const { requireSupport, start } = windowsProcesses;
  return { ...unixProcesses, requireSupport, start };
}
