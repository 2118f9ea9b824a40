import { hasHandle } from '../platform/node/socket-handle.js';
import type { Vitals } from '../rpc/sync/deadlocks.js';

/** `ownPipes` is how many of this process's Unix sockets are the library's, and bring no work by themselves. */
export function vitalsOf(ownPipes: number): Omit<Vitals, 'holdsLock'> {
  const outputs = [process.stdout, process.stderr].filter((stream) => !stream.isTTY && hasHandle(stream));
  const resources = process.getActiveResourcesInfo().filter((name) => name !== 'TTYWrap');
  const pipes = resources.filter((name) => name === 'PipeWrap').length;
  const { user, system } = process.cpuUsage();
  return { canWake: resources.length > pipes || pipes > ownPipes + outputs.length, cpuMs: (user + system) / 1000 };
}
