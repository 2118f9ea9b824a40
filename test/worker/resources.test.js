import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { test } from 'node:test';
import { pool, run, spawn, sync } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();

const leaky = () => ({
  kept: [],
  leak(mb) {
    this.kept.push(Buffer.alloc(mb * 2 ** 20, 1));
    return process.pid;
  },
  leakAndSpin() {
    this.leak(300);
    for (;;);
  },
});
const OVER = { code: 'ERR_WORKER_EXITED', signal: 'SIGKILL', message: /"maxRssMb" is 200/ };

test('maxRssMb kills a child that passes it with buffers, even while it spins or its parent is blocked', async () => {
  const options = { maxRssMb: 200 };
  const object = await objectOf(spawn(leaky, options));
  await object.leak(20);
  await assert.rejects(object.leakAndSpin(), OVER);
  const view = sync(await objectOf(spawn(leaky, options)));
  assert.throws(() => view.leakAndSpin(), OVER);
  await assert.rejects(
    run(() => leaky().leakAndSpin(), options),
    OVER,
  );
});

test('recycle with rssMb replaces a worker between calls', async () => {
  const workers = await keep(pool(leaky, { size: 1, recycle: { rssMb: 200 } }));
  const pids = await Promise.all([1, 300, 1].map((mb) => workers.object.leak(mb)));
  assert.deepEqual([pids[0] === pids[1], pids[1] === pids[2], workers.stats().restarts], [true, false, 0]);
});

test('nice adds to the niceness of every thread, up to the most that there is', async () => {
  const { pid } = await keep(spawn(leaky, { nice: 3 }));
  const threads = existsSync('/proc') ? readdirSync(`/proc/${pid}/task`).map(Number) : [pid];
  assert.deepEqual(new Set(threads.map((thread) => getPriority(thread))), new Set([Math.min(19, getPriority() + 3)]));
  assert.equal(await run(() => getPriority(), { nice: 39 }), 19);
  await assert.rejects(spawn(leaky, { nice: 0.5 }), { code: 'ERR_INVALID_OPTION' });
});

test("a pool's worker finds its slot in FORKLINE_WORKER_ID, and so does its replacement", async () => {
  const source = () => ({ id: process.env.FORKLINE_WORKER_ID, die: () => process.exit(1) });
  const workers = await keep(pool(source, { size: 3 }));
  const ids = async () => (await workers.broadcast((object) => object.id)).map(({ value }) => value);
  assert.deepEqual(await ids(), ['1', '2', '3']);
  await workers.broadcast(async (object) => (await object.id) === '2' && object.die());
  assert.deepEqual(await ids(), ['1', '2', '3']);
  await workers.reload();
  await workers.resize(4);
  assert.deepEqual(await ids(), ['1', '2', '3', '4']);
});

test("nice also sets the niceness of the child's autogroup, where Linux has those", async (t) => {
  const flag = '/proc/sys/kernel/sched_autogroup_enabled';
  if (!existsSync(flag) || readFileSync(flag, 'utf8').trim() !== '1') return t.skip('This system has none.');
  const workers = await Promise.all([1, 2].map(() => keep(spawn(leaky, { nice: 39 }))));
  for (const { pid } of workers) assert.match(readFileSync(`/proc/${pid}/autogroup`, 'utf8'), /nice 19$/m);
});

test('maxHeapMb holds under a flag that sets the heap by percentage', async (t) => {
  const flag = '--max-old-space-size-percentage';
  if (!process.allowedNodeEnvironmentFlags.has(flag)) return t.skip('This Node has no such flag.');
  const limit = () => require('node:v8').getHeapStatistics().heap_size_limit / 2 ** 20;
  for (const options of [
    { execArgv: [flag, '50'] },
    { execArgv: [`${flag}=50`] },
    { env: { NODE_OPTIONS: `${flag}=50` } },
  ])
    assert.ok((await run(limit, { maxHeapMb: 64, ...options })) < 400, JSON.stringify(options));
});
