import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { pool, withOptions } from 'forkline';
import { reaped } from '../pool/support.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const source = () => ({
  pid: () => process.pid,
  async *count(last, ms = 0) {
    for (let number = 1; number <= last; number++) yield ms ? await sleep(ms, number) : number;
  },
  async *large() {
    for (let number = 0; number < 40; number++) yield Buffer.alloc(300_000);
  },
  async *spinning() {
    yield 1;
    for (;;);
  },
  async *spinningAtEnd() {
    try {
      for (;;) yield 1;
    } finally {
      while (process.pid);
    }
  },
  async *dying() {
    yield 1;
    process.exit(1);
  },
  two: () => ({ first: Readable.from([1]), second: Readable.from([2]) }),
});
const open = (options) => keep(pool(source, { size: 1, holdStreams: true, ...options }));

async function all(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

test("an open stream keeps its call's place until it ends, is cancelled or fails", async () => {
  const workers = await open();
  const endings = [all, (stream) => stream.return(), (stream) => all(stream).catch(() => {})];
  for (const [index, end] of endings.entries()) {
    const stream = await (index === 2 ? workers.object.dying() : workers.object.count(100));
    const order = [];
    const waits = [workers.object.pid(), workers.drain()].map((wait) => wait.then(() => order.push('after')));
    await sleep(50);
    const { busy, queued } = workers.stats();
    assert.deepEqual([busy, queued, order, workers.workers()[0].calls.length], [1, 1, [], 1]);
    await end(stream);
    await Promise.all(waits);
  }
  const { completed, failed, busy } = workers.stats();
  assert.deepEqual({ completed, failed, busy }, { completed: 5, failed: 1, busy: 0 });
});

test('every stream of a result holds the place', async () => {
  const workers = await open();
  const { first, second } = await workers.object.two();
  await all(first);
  assert.equal(workers.stats().busy, 1);
  await all(second);
  assert.equal(workers.stats().busy, 0);
});

test('the timeout bounds each step, and neither their sum nor a slow reader', async () => {
  const workers = await open({ timeout: 600 });
  const [pid] = workers.pids;
  assert.equal((await all(workers.object.count(8, 100))).length, 8);
  const large = await workers.object.large();
  for (let read = 0; read < 5; read++) await large.next();
  await sleep(800);
  assert.equal((await all(large)).length, 35);
  assert.deepEqual(workers.pids, [pid]);
});

test('a step that spins fails its own reader, with a stack, and the next call is served', async () => {
  const workers = await open({ diagnostics: true });
  const [pid] = workers.pids;
  const stream = await withOptions(workers.object, { timeout: 300 }).spinning();
  const next = workers.object.pid();
  assert.deepEqual(await stream.next(), { value: 1, done: false });
  const expected = { code: 'ERR_TIMEOUT', method: 'spinning', pid, reason: 'timeout', workerStack: /spinning/ };
  await assert.rejects(stream.next(), expected);
  assert.notEqual(await next, pid);
  await reaped(pid);
  const { completed, failed, restarts } = workers.stats();
  assert.deepEqual({ completed, failed, restarts }, { completed: 1, failed: 1, restarts: 1 });
});

test('a clean-up that spins is stopped too', async () => {
  const workers = await open({ timeout: 300 });
  const [pid] = workers.pids;
  const stream = await workers.object.spinningAtEnd();
  await stream.next();
  await assert.rejects(stream.return(), { code: 'ERR_TIMEOUT' });
  await reaped(pid);
});

test('the streams of a map are timed, and hold no place', async () => {
  const workers = await open({ timeout: 500 });
  const streams = await all(workers.map('count', [1, 2, 3]));
  assert.deepEqual(await Promise.all(streams.map(all)), [[1], [1, 2], [1, 2, 3]]);
  const [spinning] = await all(workers.map('spinning', [0]));
  await assert.rejects(all(spinning), { code: 'ERR_TIMEOUT' });
  await workers.drain();
  assert.equal(workers.stats().busy, 0);
});

test('a shutdown ends a held stream, and the calls behind it', async () => {
  const workers = await open();
  const stream = await workers.object.count(1e9);
  const behind = assert.rejects(workers.object.pid(), { code: 'ERR_SHUT_DOWN' });
  await Promise.all([workers.drain(), workers.shutdown(), behind]);
  await assert.rejects(all(stream), { code: 'ERR_SHUT_DOWN' });
});
