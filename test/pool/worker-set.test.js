import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { pool, release, withOptions } from 'forkline';
import { KILLED, kill, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { breaker, hold, reaped, SUBJECT, tidyPools, times } from './support.js';

const open = tidyPools();

describe('size', () => {
  test('grows with load up to max, and shrinks to min but not under a reference', async () => {
    const workers = await open({ min: 0, max: 3, idleTimeout: 100 });
    const held = times(4, () => hold(workers.object));
    assert.equal(new Set(await Promise.all(held.slice(0, 3).map((call) => call.started))).size, 3);
    assert.equal(workers.stats().queued, 1);
    await Promise.all(held.map((call) => call.finish()));
    const counter = await workers.object.counter();
    await until(() => workers.pids.length === 1, 'one worker');
    assert.deepEqual(workers.pids, [await counter.pid()]);
    release(counter);
    await until(() => workers.pids.length === 0, 'no worker');
    assert.equal(await workers.object.add(1, 2), 3);
  });
});

describe('recycle', () => {
  for (const [calls, concurrency] of [
    [1, 1],
    [2, 3],
  ]) {
    test(`gives a process ${calls} calls, with concurrency ${concurrency}`, async () => {
      const workers = await open({ size: 1, concurrency, recycle: { calls } });
      const pids = await Promise.all(times(4, () => workers.object.pid()));
      assert.deepEqual(
        pids.map((pid) => pids.indexOf(pid)),
        times(4, (n) => n - (n % calls)),
      );
      await Promise.all(pids.map(reaped));
      assert.equal(workers.stats().restarts, 0);
    });
  }

  test('replaces a worker whose heap has grown', async () => {
    const { object, pids } = await open({ size: 1, recycle: { heapMb: 60 } });
    const [small, large, next] = await Promise.all([object.grow(1), object.grow(80), object.pid()]);
    assert.deepEqual([small, large, next === large], [pids[0], pids[0], false]);
  });

  test('waits for a reference and for a stream', async () => {
    const workers = await open({ size: 1, recycle: { calls: 1 } });
    const counter = await workers.object.counter();
    const streaming = workers.pids[0];
    const stream = await workers.object.count();
    const pid = await counter.pid();
    await workers.object.pid();
    assert.equal(await counter.next(), 1);
    for await (const n of stream) if (n === 2000) break;
    release(counter);
    await Promise.all([pid, streaming].map(reaped));
  });
});

describe('deaths', () => {
  for (const retries of [0, 20]) {
    test(`10,000 calls while workers are killed at random, with ${retries} retries`, async () => {
      const workers = await open({ size: 3, concurrency: 2, retries });
      const killed = new Set();
      let settled = 0;
      const count = () => {
        const living = workers.pids.filter((pid) => !killed.has(pid));
        if (++settled % 1000 !== 500 || living.length === 0) return;
        const pid = living[Math.floor(Math.random() * living.length)];
        killed.add(pid);
        kill(pid);
      };
      const call = (n) => withOptions(workers.object, n % 3 ? {} : { key: n }).square(n);
      const outcomes = await Promise.allSettled(times(10_000, (n) => call(n).finally(count)));
      const errors = outcomes.flatMap(({ reason }) => reason ?? []);
      for (const [n, { value }] of outcomes.entries()) if (value) assert.equal(value[0], n * n);
      for (const { code, pid } of errors) assert.deepEqual([code, killed.has(pid)], ['ERR_WORKER_EXITED', true]);
      assert.ok(retries ? errors.length === 0 : errors.length > 0 && errors.length <= 2 * killed.size);
      const { completed, failed, queued, busy, restarts } = workers.stats();
      assert.deepEqual([completed, failed, queued, busy], [10_000 - errors.length, errors.length, 0, 0]);
      assert.ok(restarts > 0);
    });
  }

  test('retries run out, and are not for a throw or a stream argument', async () => {
    const exits = [];
    const { object } = await open({ size: 1, retries: 2, onExit: ({ code }) => exits.push(code) });
    await assert.rejects(object.die(7), { code: 'ERR_WORKER_EXITED', exitCode: 7, method: 'die' });
    assert.deepEqual(exits, [7, 7, 7]);
    let runs = 0;
    await assert.rejects(
      object.ask(() => Promise.reject(new Error(`run ${++runs}`))),
      { message: 'run 1' },
    );
    const stream = (async function* () {
      yield 1;
    })();
    await assert.rejects(
      object.read(stream, (pid) => new Promise(() => kill(pid))),
      { signal: KILLED.signal },
    );
  });

  test('a call that is sent again keeps its callback', async () => {
    const { object, pids } = await open({ size: 1, retries: 1 });
    assert.notEqual(await object.hold((pid) => pid === pids[0] && new Promise(() => kill(pid))), pids[0]);
  });

  test('restart sets a limit, and reload lifts it', async () => {
    const workers = await open({ size: 1, restart: { max: 1 } });
    await assert.rejects(workers.object.die(1), { exitCode: 1 });
    const [last, waiting] = await Promise.allSettled([workers.object.die(2), workers.object.pid()]);
    assert.equal(last.reason.exitCode, 2);
    assert.match(waiting.reason.message, /reload\(\)/);
    await assert.rejects(withOptions(workers.object, { key: 1 }).pid(), { code: 'ERR_WORKER_EXITED' });
    assert.deepEqual(workers.pids, []);
    await workers.reload();
    assert.equal(await workers.object.add(1, 2), 3);
  });

  test('room() does not wait for a pool that has been given up', { timeout: 20_000 }, async () => {
    const workers = await open({ size: 1, maxQueue: 0, restart: { max: 0 } });
    const dying = workers.object.die(1).catch(() => {});
    await Promise.all([workers.room(), dying]);
    await assert.rejects(workers.object.pid(), /reload\(\)/);
  });

  test('healthCheck replaces a worker that is sick or hangs', async () => {
    const workers = await open({ size: 1, healthCheck: { interval: 10, timeout: 400, method: 'isHealthy' } });
    const [sick] = workers.pids;
    await workers.object.sicken();
    await until(() => !workers.pids.includes(sick), 'the sick worker to go');
    await reaped(sick);
    await assert.rejects(workers.object.states.spinning(), { code: 'ERR_WORKER_EXITED', message: /health check/ });
    assert.equal(await workers.object.isHealthy(), true);
    assert.equal(workers.stats().restarts, 2);
  });
});

describe('a source that cannot start', () => {
  class Throws {
    constructor() {
      throw new RangeError('no start');
    }
  }
  for (const [what, source, options, expected] of [
    ['a missing file', new URL('./missing.js', import.meta.url), {}, { code: 'ERR_MODULE_NOT_FOUND' }],
    ['a syntax error', new URL('data:text/javascript,export {'), {}, { name: 'SyntaxError' }],
    ['a missing export', SUBJECT, { export: 'Absent' }, /Absent/],
    ['a constructor that throws', Throws, { restart: true }, { name: 'RangeError', message: 'no start' }],
    ['a start that is too slow', () => new Promise(() => {}), { startTimeout: 50 }, { code: 'ERR_TIMEOUT' }],
  ]) {
    test(`${what} rejects pool() with its own error`, async () => {
      let exits = 0;
      await assert.rejects(pool(source, { size: 2, onExit: () => exits++, ...options }), expected);
      assert.equal(exits, 2);
    });
  }

  test('later on, it fails each waiting call with its own error, and is tried again only for a call', async (t) => {
    const { env, trip, path } = breaker(t);
    let exits = 0;
    const workers = await open({ size: 1, env, onExit: () => exits++ });
    trip();
    const calls = [workers.object.die(1), workers.object.pid(), withOptions(workers.object, { key: 1 }).pid()];
    const [, ...errors] = (await Promise.allSettled(calls)).map(({ reason }) => reason);
    for (const error of errors)
      assert.deepEqual([error.name, error.message, error.code], ['RangeError', 'broken', 'E_BROKEN']);
    assert.notEqual(errors[0], errors[1]);
    await sleep(300);
    assert.deepEqual([exits, workers.pids], [4, []]);
    rmSync(path);
    assert.equal(await workers.object.add(1, 2), 3);
  });

  test('workers that die young and unused are started again only for a call', async () => {
    const workers = await open({ size: 1 });
    for (let deaths = 0; deaths < 3; deaths++) {
      const [{ pid }] = await workers.broadcast(() => {});
      kill(pid);
      await until(() => workers.stats().restarts > deaths, 'the death to be seen');
    }
    assert.deepEqual(workers.pids, []);
    assert.equal(await workers.object.add(1, 2), 3);
  });
});

test('a worker that cannot start is warned of once, with its error, and counted', async (t) => {
  const folder = tempFolder(t);
  const warnings = [];
  const listener = (warning) => warnings.push(warning);
  process.on('warning', listener);
  t.after(() => process.off('warning', listener));
  // The one that fails does so before the other is ready.
  const source = async (folder) => {
    require('node:fs').mkdirSync(`${folder}/only-one`);
    await new Promise((resolve) => setTimeout(resolve, 300));
    return { hello: () => 'hello' };
  };
  const workers = await pool(source, { size: 2, args: [folder] });
  t.after(() => workers.shutdown());
  await until(() => workers.stats().failedStarts >= 3, 'three failed starts');
  assert.deepEqual(
    warnings.map(({ name, cause }) => [name, cause.code]),
    [['ForklineWarning', 'EEXIST']],
  );
  assert.match(warnings[0].message, /EEXIST/);
  assert.equal(await workers.object.hello(), 'hello');
  await workers.shutdown();
});

test('the longest timeout does not end a batch at once', async () => {
  const source = () => ({ slow: (n) => (n === 40 ? new Promise((resolve) => setTimeout(resolve, 30, n)) : n) });
  const workers = await pool(source, { size: 1, timeout: 2 ** 31 - 1 });
  let count = 0;
  for await (const _ of workers.map('slow', Array(100).keys())) count++;
  await workers.shutdown();
  assert.equal(count, 100);
});
