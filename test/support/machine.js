import { joinCluster } from 'forkline/cluster';

/** What `machine()` of nats.js serves. A task can use `import()`, and keep things on `globalThis`. */
export async function join(settings) {
  const cluster = await joinCluster(settings);
  return { run: (task, ...args) => new Function(`return ${task}`)()(cluster, ...args) };
}
