import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { pool } from 'forkline';
import { defer } from '../support/defer.js';
import { joined, machine, settingsFor } from '../support/nats.js';
import { tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

const JOBS = new URL('./queue-jobs.js', import.meta.url);
/** A name that would be syntax in a subject. */
export const NAME = 'my jobs.*';

/** The queue, in an environment of its own. `work(poolOptions)` serves it from this process. */
export async function openQueue(t, engine, { attempts, keep, maxBytes, ...options } = {}) {
  const settings = settingsFor(engine, options);
  const cluster = await joined(t, settings);
  const queue = cluster.queue(NAME, { attempts, keep, maxBytes });
  const work = async (poolOptions, through = cluster) => {
    const workers = await pool(JOBS, { size: 1, ...poolOptions });
    defer(t, () => workers.shutdown({ grace: 0 }));
    return { workers, runner: await through.queue(NAME).work(workers) };
  };
  return { settings, cluster, queue, jobs: queue.object, work };
}

/** Another process that works on the queue. */
export async function workingMachine(t, settings, options) {
  const other = await machine(t, settings);
  const work = async (cluster, name, module, options) => {
    const { pool } = await import('forkline');
    await cluster.queue(name).work(await pool(new URL(module), { size: 1, ...options }));
  };
  await other.run(work, NAME, JOBS.href, options);
  return other;
}

/** A file in which jobs say that they have started. `open()` lets those that hold end. */
export function runLog(t) {
  const path = join(tempFolder(t), 'log');
  writeFileSync(path, '');
  const runs = () => readFileSync(path, 'utf8').split('\n').slice(0, -1);
  const reaches = (count) => until(() => runs().length >= count, `${count} runs`, 40_000);
  return { path, runs, reaches, open: () => writeFileSync(`${path}.open`, '') };
}

/** The queue's stream, as the engine's own client sees it. Waits for it to be made. */
export async function inspect(t, { servers, env, nats: credentials }) {
  const nats = await connect({ ...credentials, servers, reconnectTimeWait: 100, maxReconnectAttempts: -1 });
  defer(t, () => nats.close());
  const manager = await jetstreamManager(nats);
  const isOurs = ({ config }) => config.description === JSON.stringify({ env, queue: NAME });
  const { config } = await until(async () => (await manager.streams.list().next()).find(isOurs), 'the stream');
  const stored = async () => (await manager.streams.info(config.name)).state.messages;
  const consumer = () => manager.consumers.info(config.name, 'workers');
  return {
    nats,
    manager,
    config,
    consumer,
    holds: (count) => until(async () => (await stored()) === count, `${count} stored jobs`),
    asked: () => until(async () => (await consumer()).num_waiting > 0, 'a request for jobs'),
  };
}
