import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { pool } from 'forkline';
import { defer } from '../support/defer.js';
import { joined, machine, NEEDS_NATS, ownEngine, sharedEngine } from '../support/nats.js';
import { isRunning, kill, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { inspect, NAME, openQueue, runLog, workingMachine } from './queue-support.js';

const range = (length) => Array.from({ length }, (_, n) => n);

test('10,000 jobs outlive their producer, a node and a machine', { ...NEEDS_NATS, timeout: 400_000 }, async (t) => {
  const nodes = await ownEngine(t, { nodes: 3 });
  const { queue, settings } = await openQueue(t, nodes, { timeout: 120_000 });
  const producer = await machine(t, settings);
  const submit = (cluster, name) => {
    const queue = cluster.queue(name);
    return Promise.all(Array.from({ length: 10_000 }, async (_, n) => (await queue.submit('invert', [n % 100])).id));
  };
  const ids = await producer.run(submit, NAME);
  await producer.kill();
  const machines = await Promise.all([1, 2].map(() => workingMachine(t, settings, { concurrency: 32 })));
  const { config } = await inspect(t, settings);
  const left = (most) =>
    until(
      async () => {
        const { waiting, running } = await queue.counts();
        return waiting + running <= most || sleep(200);
      },
      `${most} jobs to be left`,
      300_000,
    );
  await left(9000);
  await machines[0].kill();
  await (await nodes.leaderOf(config.name)).kill();
  await left(0);

  const reader = await machine(t, settings);
  const read = (cluster, name, ids) => {
    const queue = cluster.queue(name);
    return Promise.all(
      ids.map((id) =>
        queue
          .job(id)
          .result()
          .catch((error) => error.message),
      ),
    );
  };
  assert.deepEqual(
    await reader.run(read, NAME, ids),
    range(10_000).map((n) => (n % 100 ? 1 / (n % 100) : 'zero')),
  );
  assert.equal((await queue.counts()).failed, 100);
});

describe('jobs that nobody is at fault for', { ...NEEDS_NATS, concurrency: 3, timeout: 180_000 }, () => {
  const engine = sharedEngine();

  test('machines that close in good order cost no attempt', async (t) => {
    const { queue, jobs, settings, work } = await openQueue(t, engine, { attempts: 1 });
    const results = range(5000).map((n) =>
      n % 2 ? jobs.square(n) : queue.submit('square', [n]).then((job) => job.result()),
    );
    await (await inspect(t, settings)).holds(5000);
    const { workers, runner } = await work({ concurrency: 8 });
    await runner.close({ grace: Infinity });
    // Some close just as the engine hands them a job.
    for (let n = 0; n < 200 && workers.stats().completed < 4000; n++) {
      const next = await queue.work(workers);
      if (n % 4) await sleep(n % 4);
      await next.close({ grace: Infinity });
    }
    await queue.work(workers);
    assert.deepEqual(
      await Promise.all(results),
      range(5000).map((n) => n * n),
    );
  });

  test('a machine whose workers cannot start takes none, until they can', async (t) => {
    const { queue, jobs } = await openQueue(t, engine, { attempts: 1 });
    const config = `${tempFolder(t)}/config`;
    writeFileSync(config, '');
    const source = async (path) => ({ config: (await import('node:fs')).readFileSync(path), echo: (value) => value });
    const workers = await pool(source, { size: 1, concurrency: 4, args: [config] });
    defer(t, () => workers.shutdown());
    await queue.work(workers);
    rmSync(config);
    kill(workers.pids[0]);
    await until(() => workers.stats().restarts === 1, 'the death');
    const results = Promise.all(range(8).map((n) => jobs.echo(n)));
    await until(() => workers.stats().failedStarts > 6, 'several starts');
    await until(async () => (await queue.counts()).waiting === 8, 'every job to wait');
    writeFileSync(config, '');
    assert.deepEqual(await results, range(8));
  });

  test('a caller does not download the jobs that are running', async (t) => {
    const { jobs, settings } = await openQueue(t, await ownEngine(t));
    const log = runLog(t);
    await workingMachine(t, settings);
    const { nats, config } = await inspect(t, settings);
    const lookups = nats.subscribe(`$JS.API.STREAM.MSG.GET.${config.name}`);
    const reports = nats.subscribe('_INBOX.*.held');
    const result = jobs.hold(log.path, 'long');
    await log.reaches(1);
    await until(() => reports.getReceived() >= 7, 'three audits', 60_000);
    log.open();
    await result;
    assert.deepEqual([lookups.getReceived(), log.runs()], [0, ['long']]);
  });

  test("a queue of the first release takes submitted jobs, and its machines' outcomes are stored", async (t) => {
    const { queue, settings } = await openQueue(t, engine);
    const token = `queue-${createHash('sha256')
      .update(JSON.stringify([settings.env, NAME]))
      .digest('hex')
      .slice(0, 32)}`;
    const nats = await connect({ servers: engine.servers });
    defer(t, () => nats.close());
    const { streams } = await jetstreamManager(nats);
    await streams.add({ name: `forkline1_${token}`, subjects: [`forkline1.${token}`], retention: 'workqueue' });
    // The arguments are a list of the same form as an outcome.
    const [done, failed] = [await queue.submit('any', [false, 42]), await queue.submit('any', [true, 'no'])];
    const consumer = await jetstream(nats).consumers.get(`forkline1_${token}`, 'workers');
    for (const _ of [done, failed]) {
      const message = await consumer.next();
      const end = message.data.indexOf(0x0a);
      nats.publish(JSON.parse(message.string().slice(0, end)).replyTo, message.data.subarray(end + 1));
      message.ack();
    }
    assert.deepEqual([await done.result(), await failed.result().catch((thrown) => [thrown])], [42, ['no']]);
    assert.deepEqual([await done.status(), await failed.status()], ['done', 'failed']);
  });
});

test('jobs can fail and be retried while a node is stopped for maintenance', {
  ...NEEDS_NATS,
  timeout: 180_000,
}, async (t) => {
  const nodes = await ownEngine(t, { nodes: 3 });
  const { queue, work } = await openQueue(t, nodes, { timeout: 60_000 });
  const job = await queue.submit('invert', [0], { retries: 1, backoff: 1 });
  const [{ pid }] = nodes.nodes;
  kill(pid, 'SIGINT');
  await until(() => !isRunning(pid), 'the node to stop');
  await work();
  await assert.rejects(job.result(), { message: 'zero' });
});

test('a stall of the followers only delays jobs', { ...NEEDS_NATS, timeout: 180_000 }, async (t) => {
  const nodes = await ownEngine(t, { nodes: 3 });
  const { settings, work } = await openQueue(t, nodes, { timeout: 60_000 });
  await work({ concurrency: 8 });
  const leader = await nodes.leaderOf((await inspect(t, settings)).config.name);
  const caller = await joined(t, { ...settings, servers: [leader.url], nats: { ignoreClusterUpdates: true } });
  const jobs = caller.queue(NAME).object;
  await jobs.square(0);
  const followers = nodes.nodes.filter((node) => node !== leader);
  for (const { pid } of followers) kill(pid, 'SIGSTOP');
  const results = Promise.all(range(500).map((n) => jobs.square(n)));
  await sleep(4000);
  for (const { pid } of followers) kill(pid, 'SIGCONT');
  assert.deepEqual(
    await results,
    range(500).map((n) => n * n),
  );
});
