import { pause } from '../../time.js';
import type { Registry, ServiceInfo } from './registry.js';

const POLL_MS = 500;

export interface ServiceEvent {
  event: 'up' | 'down';
  service: ServiceInfo;
}

/** What is up, and then each change, until the signal aborts. While the engine is out of reach there is no change. */
export async function* watchServices(registry: Registry, signal: AbortSignal): AsyncGenerator<ServiceEvent, void> {
  for (let known: ServiceInfo[] = []; !signal.aborted; await pause(POLL_MS, signal)) {
    const before = known;
    known = await registry.list().catch(() => before);
    const missingFrom = (list: ServiceInfo[]) => (service: ServiceInfo) => !list.some(({ id }) => id === service.id);
    for (const service of before.filter(missingFrom(known))) yield { event: 'down', service };
    for (const service of known.filter(missingFrom(before))) yield { event: 'up', service };
  }
}
