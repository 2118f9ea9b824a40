import { hasHandle } from '../platform/node/socket-handle.js';
import type { Vitals } from '../rpc/sync/deadlocks.js';

/** `ownPipes` counts forkline's own Unix sockets in this process. An open one is no sign of pending work. */
export function vitalsOf(ownPipes: number): Omit<Vitals, 'holdsLock'> {
  const outputs = [process.stdout, process.stderr].filter((stream) => !stream.isTTY && hasHandle(stream));
  const resources = process.getActiveResourcesInfo().filter((name) => name !== 'TTYWrap');
  const pipes = resources.filter((name) => name === 'PipeWrap').length;
  const { user, system } = process.cpuUsage();
  return { canWake: resources.length > pipes || pipes > ownPipes + outputs.length, cpuMs: (user + system) / 1000 };
}
