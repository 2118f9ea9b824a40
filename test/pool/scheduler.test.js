import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { withOptions } from 'forkline';
import { kill } from '../support/processes.js';
import { block } from '../support/wait.js';
import { hold, reaped, tidyPools, times } from './support.js';

const open = tidyPools();

describe('the queue', () => {
  test('goes by priority, then by arrival, with or without a key', async () => {
    const { object } = await open({ size: 1 });
    const held = hold(object);
    const options = [{}, { priority: -1 }, { priority: 5, key: 'k' }, { key: 'k' }, { priority: 5 }, {}];
    await Promise.all([...options.map((each, n) => withOptions(object, each).note(n)), held.finish()]);
    assert.deepEqual(await object.noted(), [2, 4, 0, 3, 5, 1]);
  });

  test('concurrency bounds the calls in a worker, and stats and drain follow them', async () => {
    const workers = await open({ size: 2, concurrency: 2 });
    assert.deepEqual(workers.stats().runTime, { mean: 0, p50: 0, p90: 0, p99: 0, max: 0 });
    const held = times(5, () => hold(workers.object));
    const [a, b] = workers.pids;
    assert.deepEqual(await Promise.all(held.slice(0, 4).map((call) => call.started)), [a, b, a, b]);
    const counts = () => Object.values(workers.stats()).slice(0, 6);
    assert.deepEqual(counts(), [2, 2, 1, 0, 0, 0]);
    block(30);
    workers.object.fail().catch(() => {});
    for (const call of held) call.finish();
    await workers.drain();
    assert.deepEqual(counts(), [2, 0, 0, 5, 1, 0]);
    const { waitTime, runTime } = workers.stats();
    assert.ok(waitTime.max >= 29 && waitTime.p50 < waitTime.max && runTime.p50 >= 29);
  });

  test('maxQueue refuses at once, and room() waits for a space', async () => {
    const workers = await open({ size: 1, maxQueue: 1 });
    const held = hold(workers.object);
    const queued = workers.object.add(1, 1);
    await assert.rejects(workers.object.add(2, 2), { code: 'ERR_QUEUE_FULL', method: 'add' });
    const room = workers.room();
    assert.equal(await Promise.race([room, turn('full')]), 'full');
    await Promise.all([held.finish(), room]);
    assert.deepEqual(await Promise.all([queued, workers.object.add(3, 3)]), [2, 6]);
  });

  for (const [maxQueue, options] of [
    [0, {}],
    [3, {}],
    [1, { key: 'k' }],
  ]) {
    test(`nobody who awaits room() is refused, with maxQueue ${maxQueue} and ${JSON.stringify(options)}`, async () => {
      const workers = await open({ max: 2, maxQueue });
      const view = withOptions(workers.object, options);
      const results = times(200, (n) => workers.room().then(() => view.add(n, 0)));
      assert.deepEqual(
        await Promise.all(results),
        times(200, (n) => n),
      );
    });
  }

  test('a long queue of calls that cannot be sent fails one by one', async () => {
    const { object } = await open({ size: 1, maxMessageBytes: 4096 });
    const held = hold(object);
    const calls = times(5000, () => object.note('x'.repeat(5000)).catch(({ code }) => code));
    await held.finish();
    assert.deepEqual(new Set(await Promise.all(calls)), new Set(['ERR_LIMIT']));
  });
});

describe('keys', () => {
  test('from 4 workers to 5, under 30% of 10,000 move, and no worker has 1.25 times its share', async () => {
    const workers = await open({ size: 4 });
    const owners = async (size) => {
      const pids = await Promise.all(times(10_000, (n) => withOptions(workers.object, { key: `key-${n}` }).pid()));
      assert.equal(workers.pids.length, size);
      for (const pid of workers.pids) assert.ok(pids.filter((each) => each === pid).length <= (1.25 * 10_000) / size);
      return pids;
    };
    const before = await owners(4);
    await workers.resize(5);
    const moved = (await owners(5)).filter((pid, n) => pid !== before[n]);
    assert.ok(moved.length < 3000);
    assert.equal(new Set(moved).size, 1);
  });

  test('calls that are sent again keep their order', async () => {
    const { object } = await open({ size: 1, concurrency: 4, retries: 1 });
    const pid = await object.pid();
    kill(pid, 'SIGSTOP');
    const calls = times(6, (n) => withOptions(object, { key: 'k' }).note(n));
    kill(pid);
    await Promise.all(calls);
    assert.deepEqual(await object.noted(), [0, 1, 2, 3, 4, 5]);
  });
});

describe('timeouts', () => {
  test('count running time only, and a reply that came while the parent was blocked wins', async () => {
    const workers = await open({ size: 1, timeout: 300 });
    assert.deepEqual(
      await Promise.all(times(10, (n) => workers.object.after(100, n))),
      times(10, (n) => n),
    );
    const call = workers.object.add(1, 2);
    block(400);
    assert.equal(await call, 3);
    assert.equal(workers.stats().restarts, 0);
  });

  test('replace a spinning worker, and are not retried', async () => {
    const workers = await open({ size: 1, timeout: 200, retries: 3 });
    const [pid] = workers.pids;
    const [spin, next] = [workers.object.states.spinning(), withOptions(workers.object, { timeout: Infinity }).pid()];
    await assert.rejects(spin, { code: 'ERR_TIMEOUT', method: 'states.spinning' });
    assert.notEqual(await next, pid);
    await reaped(pid);
    assert.equal(workers.stats().restarts, 1);
  });

  test('let the other calls on the worker finish', async () => {
    const { object, pids } = await open({ size: 1, concurrency: 2, grace: 100 });
    const slow = object.after(900, 'done');
    await assert.rejects(hold(withOptions(object, { timeout: 20 })).result, { code: 'ERR_TIMEOUT' });
    assert.equal(await slow, 'done');
    await reaped(pids[0]);
  });

  test('let them finish during a shutdown too', async () => {
    const workers = await open({ size: 1, concurrency: 2 });
    const slow = workers.object.after(400, 'done');
    await assert.rejects(hold(withOptions(workers.object, { timeout: 20 })).result, { code: 'ERR_TIMEOUT' });
    assert.deepEqual(await Promise.all([slow, workers.shutdown()]), ['done', undefined]);
  });

  test('do not leave the other calls behind one that spins', { timeout: 20_000 }, async () => {
    const { object } = await open({ size: 1, concurrency: 2, grace: 100 });
    const spin = withOptions(object, { timeout: 20 }).states.spinning();
    const behind = object.add(1, 2);
    await assert.rejects(spin, { code: 'ERR_TIMEOUT' });
    await assert.rejects(behind, { method: 'add', message: /timed out or was aborted/ });
    assert.equal(await object.add(1, 2), 3);
  });
});

describe('signals', () => {
  test('a call that is aborted before it starts never runs', async () => {
    const workers = await open({ size: 1 });
    const [controller, reason] = [new AbortController(), new Error('enough')];
    const view = withOptions(workers.object, { signal: controller.signal });
    const held = hold(workers.object);
    const waiting = view.note('waiting');
    controller.abort(reason);
    for (const call of [waiting, view.note('late')]) await assert.rejects(call, (error) => error === reason);
    assert.equal(workers.stats().queued, 0);
    await held.finish();
    assert.deepEqual(await workers.object.noted(), []);
    assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
  });

  for (const [what, start] of Object.entries({
    ends: (view) => view.add(1, 1),
    spins: (view) => view.states.spinning(),
  })) {
    test(`a long call succeeds right after an aborted one that ${what}`, async () => {
      const { object } = await open({ size: 1 });
      const controller = new AbortController();
      const aborted = start(withOptions(object, { signal: controller.signal }));
      controller.abort();
      const long = object.after(250, 'long');
      await assert.rejects(aborted, { name: 'AbortError' });
      assert.equal(await long, 'long');
    });
  }
});
