import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { pool, withOptions } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep } = tidyAfterEach();

async function subject() {
  const { setTimeout: sleep } = await import('node:timers/promises');
  let [working, most] = [0, 0];
  const work = async () => {
    most = Math.max(most, ++working);
    await sleep(10);
    return working--;
  };
  return {
    work,
    most: () => most,
    depth: async (n, again) => (n > 0 ? 1 + (await again(n - 1)) : 0),
    ask: async (back) => back(),
    askCaught: async (back) => back().catch(() => 'caught'),
    askLate: async (back) => [back(), await sleep(30)][0],
    askAll: (count, back) => Promise.all(Array.from({ length: count }, () => back())),
    tell(count, back) {
      for (let told = 0; told < count; told++) back().catch(() => {});
      return sleep(50).then(work);
    },
    fibonacci: async (n, again) =>
      n < 2 ? n : (await Promise.all([again(n - 1), again(n - 2)])).reduce((a, b) => a + b),
    first: async (stream) => (await stream.next()).value,
    through: (other) => other.depth(0),
  };
}

for (const options of [
  { size: 1 },
  { size: 2 },
  { size: 2, concurrency: 2 },
  { size: 1, recycle: { calls: 1 } },
  { size: 1, threadsafe: true },
]) {
  test(`a recursion through the pool ends, with ${JSON.stringify(options)}`, async () => {
    const { object } = await keep(pool(subject, options));
    const depth = (n) => object.depth(n, depth);
    const fibonacci = (n) => object.fibonacci(n, fibonacci);
    assert.deepEqual(await Promise.all([depth(6), depth(3), fibonacci(5)]), [6, 3, 5]);
  });
}

test('every way for a worker to wait on its own pool ends', async () => {
  const workers = await keep(pool(subject, { size: 1 }));
  const other = await keep(pool(subject, { size: 1 }));
  const { object } = workers;
  const inner = async () => (await null) ?? object.depth(0);
  const viaMap = async () => (await workers.map('depth', [0]).next()).value;
  const viaBroadcast = async () => (await workers.broadcast((one) => one.depth(0)))[0].value;
  for (const back of [inner, viaMap, viaBroadcast, () => other.object.ask(inner)])
    assert.equal(await object.ask(back), 0);
  assert.deepEqual(
    [await object.askCaught(inner), await object.askLate(inner), await object.through(object)],
    [0, 0, 0],
  );
  assert.equal(
    await object.first(
      (async function* () {
        yield await inner();
      })(),
    ),
    0,
  );
  await assert.rejects(
    object.ask(() => workers.lease()),
    { code: 'ERR_QUEUE_FULL', message: /lease/ },
  );
});

test("a nested call with its caller's key runs while another worker is at work", async () => {
  const { object } = await keep(pool(subject, { size: 2 }));
  const keyed = withOptions(object, { key: 'a' });
  let release;
  const held = new Promise((resolve) => (release = resolve));
  const answer = keyed.ask(() => keyed.depth(0));
  const busy = object.ask(() => held);
  assert.equal(await answer, 0);
  release();
  await busy;
});

test('nested calls run one at a time, and those that nobody awaits keep to the queue', async () => {
  const workers = await keep(pool(subject, { size: 1 }));
  const { object } = workers;
  assert.deepEqual(await object.askAll(5, () => object.work()), [1, 1, 1, 1, 1]);
  const order = [];
  await object.tell(3, () => object.work().then(() => order.push('nested'))).then(() => order.push('outer'));
  await workers.drain();
  assert.deepEqual([order, await object.most()], [['outer', 'nested', 'nested', 'nested'], 1]);
});

for (const [name, wait] of [
  ['drain()', (workers) => workers.drain()],
  ['reload()', (workers) => workers.reload()],
]) {
  test(`a callback that awaits ${name} is refused, and one that only starts it is not`, async () => {
    const workers = await keep(pool(subject, { size: 1 }));
    const refusal = ({ code, message }) => code === 'ERR_TIMEOUT' && message.startsWith(`${name} waits for the call`);
    await assert.rejects(
      workers.object.ask(() => wait(workers)),
      refusal,
    );
    let started;
    await workers.object.ask(async () => {
      started = wait(workers);
    });
    await started;
    assert.equal(workers.stats().busy, 0);
  });
}

test('a callback that awaits resize() is refused only if that removes its own worker', async () => {
  const workers = await keep(pool(subject, { size: 2 }));
  const [first, second] = [await workers.lease(), await workers.lease()];
  const [kept, removed] = first.pid === workers.pids[0] ? [first, second] : [second, first];
  await kept.object.ask(() => workers.resize(3));
  await assert.rejects(
    removed.object.ask(() => workers.resize(1)),
    { code: 'ERR_TIMEOUT', message: /^resize\(\) waits/ },
  );
  assert.deepEqual(workers.pids, [kept.pid]);
});

test("the results of a map can be streamed to the pool's own workers", async () => {
  const sum = async (stream) => {
    let total = 0;
    for await (const item of stream) total += item;
    return total;
  };
  const workers = await keep(pool(() => ({ double: (n) => 2 * n, sum }), { size: 2 }));
  const items = Array.from({ length: 3000 }, () => 1);
  const sums = [1, 2, 3].map(() => workers.object.sum(workers.map('double', items)));
  assert.deepEqual(await Promise.all(sums), [6000, 6000, 6000]);
});

test('a callback that awaits a call from outside it, which waits for its worker, gives a warning', async () => {
  const { object } = await keep(pool(subject, { size: 1 }));
  const stop = new AbortController();
  const warned = once(process, 'warning');
  const asked = object.askCaught(() => queued);
  const queued = withOptions(object, { signal: stop.signal }).work();
  assert.match((await warned)[0].message, /started none of its waiting calls.*"concurrency"/);
  stop.abort();
  assert.equal(await asked, 'caught');
});

test('a nested call runs when the starting worker that it waited for is dismissed', async () => {
  const source = async () => {
    if (process.env.FORKLINE_WORKER_ID === '2') await new Promise(() => {});
    return { echo: (value) => value, ask: async (back) => back() };
  };
  const workers = await keep(pool(source, { min: 1, max: 2, grace: 0 }));
  const answer = workers.object.ask(() => workers.object.echo('answer'));
  await until(() => workers.pids.length === 2, 'the second worker');
  // By now the pool has heard that the callback is awaited, and counts on the second worker.
  await sleep(100);
  await workers.resize(1);
  assert.equal(await answer, 'answer');
});
