import { hasHandle } from '../platform/node/socket-handle.js';
import type { Vitals } from '../rpc/sync/deadlocks.js';

/** `own` names the resources that forkline itself has open in this process. They are no sign of pending work. */
export function vitalsOf(own: string[]): Omit<Vitals, 'holdsLock'> {
  const outputs = [process.stdout, process.stderr].filter((stream) => !stream.isTTY && hasHandle(stream));
  const idle = [...own, ...outputs.map(() => 'PipeWrap')];
  const resources = process.getActiveResourcesInfo().filter((name) => name !== 'TTYWrap');
  const countIn = (names: string[], name: string) => names.filter((each) => each === name).length;
  const canWake = [...new Set(resources)].some((name) => countIn(resources, name) > countIn(idle, name));
  const { user, system } = process.cpuUsage();
  return { canWake, cpuMs: (user + system) / 1000 };
}
