import { pause } from '../../base/time.js';
import type { Engine } from '../engine.js';
import type { Registry, ServiceInfo } from './registry.js';

const POLL_MS = 500;

export interface ServiceEvent {
  event: 'up' | 'down';
  service: ServiceInfo;
}

/** Yields the instances that are up, then each change, until the signal aborts. It yields nothing during an outage. */
export async function* watchServices(
  engine: Engine,
  registry: Registry,
  signal: AbortSignal,
): AsyncGenerator<ServiceEvent, void> {
  // The first listing may throw, so that an engine that cannot list services does not look like one that has none.
  let known = await engine
    .persist('watch the services', async () => (signal.aborted ? [] : registry.list()))
    .catch((error) => (signal.aborted ? [] : Promise.reject(error)));
  for (let before: ServiceInfo[] = []; !signal.aborted; ) {
    const missingFrom = (list: ServiceInfo[]) => (service: ServiceInfo) => !list.some(({ id }) => id === service.id);
    for (const service of before.filter(missingFrom(known))) yield { event: 'down', service };
    for (const service of known.filter(missingFrom(before))) yield { event: 'up', service };
    before = known;
    await pause(POLL_MS, signal);
    if (!signal.aborted) known = await registry.list().catch(() => before);
  }
}
