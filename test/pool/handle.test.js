import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { pool, withOptions } from 'forkline';
import { isRunning, kill } from '../support/processes.js';
import { breaker, hold, reaped, SUBJECT, tidyPools, times } from './support.js';

const open = tidyPools();

test('bad options and arguments are refused by name', async () => {
  const bad = {
    size: 0,
    min: -1,
    max: 1.5,
    idleTimeout: 'a',
    concurrency: 0,
    maxQueue: -1,
    timeout: -1,
    retries: -1,
    recycle: { calls: 0 },
    socket: '/a',
    sise: 2,
  };
  for (const options of [
    ...Object.entries(bad).map((entry) => Object.fromEntries([entry])),
    { size: 1, max: 2 },
    { min: 3, max: 2 },
  ]) {
    await assert.rejects(pool(SUBJECT, options), {
      code: 'ERR_INVALID_OPTION',
      message: new RegExp(Object.keys(options)[0]),
    });
  }
  const workers = await open();
  for (const call of [
    () => workers.resize(0),
    () => workers.resize(),
    () => workers.broadcast('pid'),
    () => workers.broadcast(),
    () => workers.shutdown({ grace: -1 }),
  ]) {
    await assert.rejects(call, { code: 'ERR_INVALID_OPTION' });
  }
  for (const options of [{ priority: Number.NaN }, { key: {} }]) {
    assert.throws(() => withOptions(workers.object, options), { code: 'ERR_INVALID_OPTION' });
  }
  assert.equal(await workers.object.add(1, 2), 3);
});

describe('broadcast', () => {
  test("gives every worker's outcome, and its proxies end with it", async () => {
    const workers = await open({ size: 2 });
    const [first, second] = workers.pids;
    let kept;
    const outcomes = await workers.broadcast(async (object) => {
      kept = object;
      return (await object.pid()) === first ? 'first' : Promise.reject('second');
    });
    assert.deepEqual(outcomes, [
      { status: 'fulfilled', value: 'first', pid: first },
      { status: 'rejected', reason: 'second', pid: second },
    ]);
    await assert.rejects(kept.pid(), { code: 'ERR_RELEASED' });
  });

  test('goes before the queue', async () => {
    const workers = await open({ size: 1 });
    const held = hold(workers.object);
    const calls = [workers.object.note('queued'), workers.broadcast((object) => object.note('broadcast'))];
    await held.started;
    await Promise.all([held.finish(), ...calls]);
    assert.deepEqual(await workers.object.noted(), ['broadcast', 'queued']);
  });

  test('settles a long line of calls to a worker that dies', async () => {
    const workers = await open({ size: 1, retries: 1 });
    const [{ value }] = await workers.broadcast((object) => Promise.allSettled(times(10_000, () => object.die(1))));
    assert.deepEqual(new Set(value.map(({ reason }) => reason.code)), new Set(['ERR_WORKER_EXITED']));
  });
});

describe('lease', () => {
  test('waits for running calls, and keeps others out until it is disposed', async () => {
    const workers = await open({ size: 1, concurrency: 2 });
    const held = hold(workers.object);
    const leasing = workers.lease();
    assert.equal(await Promise.race([leasing, turn('waiting')]), 'waiting');
    await held.finish();
    const lease = await leasing;
    const other = workers.object.note('other');
    await lease.object.note(lease.pid);
    lease[Symbol.dispose]();
    await lease[Symbol.asyncDispose]();
    await other;
    assert.deepEqual(await workers.object.noted(), [workers.pids[0], 'other']);
    await assert.rejects(lease.object.pid(), { code: 'ERR_RELEASED' });
  });

  test('outlasts recycling and a reload', async () => {
    const workers = await open({ size: 1, recycle: { calls: 1 } });
    const lease = await workers.lease();
    await lease.object.note(1);
    await workers.reload();
    assert.deepEqual(await lease.object.noted(), [1]);
    lease[Symbol.dispose]();
    await reaped(lease.pid);
  });

  test('does not move to another worker when its own dies', async () => {
    const workers = await open({ size: 1, retries: 1 });
    const lease = await workers.lease();
    kill(lease.pid);
    for (const _ of [1, 2]) await assert.rejects(lease.object.pid(), { code: 'ERR_WORKER_EXITED' });
    assert.notEqual(await workers.object.pid(), lease.pid);
  });
});

describe('resize and reload', () => {
  test('a smaller pool finishes running calls and moves waiting ones', async () => {
    const workers = await open({ size: 3 });
    const before = workers.pids;
    const held = times(3, () => hold(workers.object));
    const keyed = times(30, (key) => withOptions(workers.object, { key }).pid());
    const resizing = workers.resize(1);
    assert.deepEqual(await Promise.all(held.map((call) => call.finish())), before);
    await resizing;
    assert.deepEqual([...new Set(await Promise.all(keyed))], [before[0]]);
    assert.deepEqual(before.filter(isRunning), workers.pids);
  });

  test('they can overlap', async () => {
    const workers = await open({ size: 1 });
    await Promise.all([workers.resize(3), workers.reload(), workers.resize(2), workers.reload()]);
    assert.deepEqual(
      (await workers.broadcast((object) => object.add(1, 1))).map(({ value }) => value),
      [2, 2],
    );
  });

  test('reload under load drops no call', async () => {
    const workers = await open({ size: 2, concurrency: 2 });
    const before = workers.pids;
    let reloading = true;
    const load = times(8, async (key) => {
      const view = withOptions(workers.object, key % 2 ? { key } : {});
      for (let n = 0; reloading; n++) assert.equal(await view.after(1, n), n);
    });
    await Promise.all([workers.reload().finally(() => (reloading = false)), ...load]);
    assert.deepEqual([before.filter(isRunning), workers.pids.length, workers.stats().failed], [[], 2, 0]);
  });

  test('when new workers cannot start, both reject and the old ones stay', async (t) => {
    const { env, trip } = breaker(t);
    const workers = await open({ size: 1, env });
    const [pid] = workers.pids;
    trip();
    await assert.rejects(workers.reload(), { code: 'E_BROKEN' });
    await assert.rejects(workers.resize(2), { code: 'E_BROKEN' });
    assert.equal(await workers.object.pid(), pid);
  });
});

describe('shutdown', () => {
  test('with a full queue, twice: running calls finish, all else rejects, and no worker starts', async () => {
    let exits = 0;
    const workers = await open({ size: 1, maxQueue: 2, retries: 1, onExit: () => exits++ });
    const running = workers.object.after(50, 'done');
    const waiting = [workers.object.pid(), workers.lease(), workers.room(), workers.reload()];
    const ends = [workers.drain(), workers.shutdown(), workers[Symbol.asyncDispose]()];
    const late = [
      workers.object.pid(),
      workers.lease(),
      workers.room(),
      workers.resize(2),
      workers.broadcast(() => {}),
    ];
    await Promise.all([...waiting, ...late].map((call) => assert.rejects(call, { code: 'ERR_SHUT_DOWN' })));
    await Promise.all(ends);
    assert.deepEqual([await running, exits, workers.pids], ['done', 1, []]);
  });

  test('in a callback, and while workers are starting', async () => {
    const workers = await open({ size: 1 });
    const resizing = assert.rejects(workers.resize(3), { code: 'ERR_SHUT_DOWN' });
    assert.equal(await workers.object.ask(() => void workers.shutdown()), 'heard undefined');
    await resizing;
  });

  test('kills a busy loop after the grace', async () => {
    const workers = await open({ size: 1, retries: 1 });
    const spin = assert.rejects(workers.object.states.spinning(), /grace/);
    await Promise.all([workers.shutdown({ grace: 50 }), spin]);
  });

  test("its grace can be longer than the pool's", async () => {
    const exits = [];
    const slowToGo = () => ({ [Symbol.asyncDispose]: () => new Promise((resolve) => setTimeout(resolve, 150)) });
    const workers = await open({ grace: 10, onExit: (status) => exits.push(status) }, slowToGo);
    await workers.shutdown({ grace: 20_000 });
    assert.deepEqual(exits, [{ code: 0, signal: null }]);
  });

  test('by signal: before the start, during it and after it', async () => {
    const never = () => new Promise(() => {});
    await assert.rejects(pool(never, { signal: AbortSignal.abort() }), { name: 'AbortError' });
    const [early, late] = times(2, () => new AbortController());
    const starting = pool(never, { size: 2, signal: early.signal });
    early.abort();
    await assert.rejects(starting, { name: 'AbortError' });
    const { object, pids } = await open({ signal: late.signal });
    late.abort();
    await assert.rejects(object.pid(), { code: 'ERR_SHUT_DOWN' });
    await reaped(pids[0]);
  });
});
