import { machine } from '../../support/nats.js';
import { until } from '../../support/wait.js';

/** A machine that has published a small service as `name`. */
export async function provider(t, settings, name, options) {
  const started = await machine(t, settings);
  await started.run(publish, name, options);
  return started;
}

async function publish(cluster, name, options) {
  const service = {
    pid: () => process.pid,
    hold: (callback) => callback(process.pid),
    async *count(last) {
      for (let n = 1; n <= last; n++) yield n;
    },
  };
  globalThis.publication = await cluster.publish(name, service, options);
}

/** Waits until exactly these processes are listed. */
export function listed(cluster, pids, limitMs) {
  const matches = async () => `${(await cluster.services()).map(({ pid }) => pid).sort()}` === `${pids.toSorted()}`;
  return until(matches, `the list to be [${pids}]`, limitMs);
}
