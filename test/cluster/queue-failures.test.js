import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { joined, NEEDS_NATS, ownEngine, proxyTo, sharedEngine } from '../support/nats.js';
import { inspect, openQueue, runLog, workingMachine } from './queue-support.js';

/** The engine gives a job out again after this long without a report. */
const ACK_MS = 5000;

// Most of these wait for the engine's timers, so they wait together.
describe('a queue under failure', { ...NEEDS_NATS, concurrency: 4, timeout: 180_000 }, () => {
  const engine = sharedEngine();

  test('a job that runs for three times the acknowledgement time runs once', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    await Promise.all([work(), work()]);
    const result = jobs.hold(log.path, 'long');
    await log.reaches(1);
    await sleep(3 * ACK_MS);
    const { config, delivered } = await (await inspect(t, settings)).consumer();
    log.open();
    await result;
    assert.deepEqual([log.runs(), delivered.consumer_seq, config.ack_wait], [['long'], 1, ACK_MS * 1e6]);
  });

  test('2,000 jobs on three machines survive the death of a machine and of the leading node', async (t) => {
    const nodes = await ownEngine(t, { nodes: 3 });
    const { jobs, settings } = await openQueue(t, nodes, { timeout: 60_000 });
    const machines = await Promise.all([1, 2, 3].map(() => workingMachine(t, settings, { concurrency: 8 })));
    const { config } = await inspect(t, settings);
    const leader = await nodes.leaderOf(config.name);
    const results = [];
    const deaths = [];
    const submit = async (n) => {
      results.push([n, await jobs.square(n, 10)]);
      if (results.length === 300) deaths.push(machines[0].kill());
      if (results.length === 600) deaths.push(leader.kill());
    };
    // Lanes keep jobs coming through the election.
    let next = 0;
    const lane = async () => {
      while (next < 2000) await submit(next++);
    };
    await Promise.all(Array.from({ length: 400 }, lane));
    await Promise.all(deaths);
    assert.deepEqual([config.num_replicas, deaths.length], [3, 2]);
    assert.deepEqual(
      results.sort(([a], [b]) => a - b),
      Array.from({ length: 2000 }, (_, n) => [n, n * n]),
    );
  });

  test('a job that kills every worker fails after its attempts, and the queue goes on', async (t) => {
    const { jobs, settings } = await openQueue(t, engine, { attempts: 4 });
    const log = runLog(t);
    await Promise.all([workingMachine(t, settings), workingMachine(t, settings)]);
    const poison = jobs.crash(log.path, 'poison');
    const others = Promise.all([1, 2, 3].map((n) => jobs.square(n)));
    await assert.rejects(poison, { code: 'ERR_WORKER_EXITED', method: 'crash', message: /4 attempts.*SIGKILL/ });
    assert.deepEqual([await others, await jobs.square(4)], [[1, 4, 9], 16]);
    await (await inspect(t, settings)).holds(0);
    assert.equal(log.runs().length, 4);
  });

  for (const attempts of [1, 2]) {
    test(`the job of a machine that dies ${attempts > 1 ? 'goes to another' : 'fails on its last attempt'}`, async (t) => {
      const { jobs, work, settings } = await openQueue(t, engine, { attempts });
      const log = runLog(t);
      const doomed = await workingMachine(t, settings);
      const outcome = jobs.hold(log.path, 'job').catch((error) => error.code);
      await log.reaches(1);
      await doomed.kill();
      log.open();
      // The job is due before anybody asks, since nats-server before 2.10.16 miscounts one that falls due as a request ends.
      await sleep(ACK_MS);
      await work();
      assert.equal(await outcome, attempts > 1 ? process.pid : 'ERR_WORKER_EXITED');
      assert.equal(log.runs().length, attempts);
    });
  }

  test('a job whose outcome was lost is submitted again', async (t) => {
    const proxy = await proxyTo(t, engine.nodes[0]);
    const { jobs, work, settings } = await openQueue(t, engine, proxy.settings);
    const direct = { ...settings, servers: engine.servers };
    const log = runLog(t);
    await work({ concurrency: 2 }, await joined(t, direct));
    const result = jobs.hold(log.path, 'job');
    await log.reaches(1);
    // This answer comes behind the engine's word that it has the first job.
    await jobs.square(1);
    proxy.cut();
    log.open();
    await (await inspect(t, direct)).holds(0);
    proxy.heal();
    assert.equal(await result, process.pid);
    assert.deepEqual(log.runs(), ['job', 'job']);
  });

  test('a machine that reconnects still takes no more than its room', async (t) => {
    const proxy = await proxyTo(t, engine.nodes[0]);
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    await work({ concurrency: 4 }, await joined(t, { ...settings, ...proxy.settings }));
    const results = [0, 1, 2].map((n) => jobs.hold(log.path, n));
    await log.reaches(3);
    proxy.cut();
    proxy.heal();
    results.push(...[3, 4, 5, 6, 7, 8, 9].map((n) => jobs.hold(log.path, n)));
    await log.reaches(4);
    const stream = await inspect(t, settings);
    await stream.holds(10);
    const { num_pending: left } = await stream.consumer();
    log.open();
    await Promise.all(results);
    // One may have gone into the connection as it was cut.
    assert.ok(left >= 5, `${left} jobs were left for other machines`);
  });

  test('a stored job outlives its caller and a restart of the engine', async (t) => {
    const own = await ownEngine(t);
    const { cluster, jobs, work, settings } = await openQueue(t, own);
    const log = runLog(t);
    const abandoned = assert.rejects(jobs.note(log.path, 'stored'), { code: 'ERR_SHUT_DOWN' });
    await (await inspect(t, settings)).holds(1);
    await Promise.all([cluster.close(), abandoned]);
    await own.nodes[0].restart();
    await work({}, await joined(t, settings));
    await log.reaches(1);
  });

  test('callers and machines go on when the engine comes back without its data', async (t) => {
    const own = await ownEngine(t);
    const { jobs, work, settings } = await openQueue(t, own);
    const log = runLog(t);
    await work();
    const results = [jobs.hold(log.path, 'running'), jobs.square(6)];
    await log.reaches(1);
    await (await inspect(t, settings)).holds(2);
    await own.nodes[0].kill();
    rmSync(own.nodes[0].store, { recursive: true });
    log.open();
    await own.nodes[0].start();
    assert.deepEqual(await Promise.all(results), [process.pid, 36]);
  });

  test('with the engine down, a new job fails after the timeout and closing ends', async (t) => {
    const own = await ownEngine(t);
    const { cluster, jobs, work } = await openQueue(t, own, { timeout: 1000 });
    const { workers } = await work();
    await own.nodes[0].kill();
    await Promise.all([1, 2].map((n) => assert.rejects(jobs.square(n), { code: 'ERR_NO_QUORUM' })));
    await cluster.close();
    assert.equal(await workers.object.square(3), 9);
  });
});
