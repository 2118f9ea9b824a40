// Measures whether memory grows over millions of calls, and whether a long queue slows a call.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { pool, spawn } from '../dist/index.js';
import { collect } from '../test/support/gc.js';
import { assertNothingLeft } from '../test/support/tables.js';
import { figure, interleave, report, table } from './lib/measure.js';

const source = async () => {
  const { collect } = await import('../test/support/gc.js');
  const { default: work } = await import('./children/work.cjs');
  const memory = async () => {
    await collect();
    await collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return (heapUsed + arrayBuffers) / 2 ** 20;
  };
  return { ...work, collect, memory, notify: (callback, signal) => void (signal.aborted || callback()) };
};
const here = await source();
const worker = await spawn(source);
const workers = await pool(source, { size: 1, concurrency: 64 });

const backedUp = (waiting) =>
  spawn(new URL('./children/backed-up.js', import.meta.url), { export: 'backedUp', args: [waiting], grace: 0 });
const [short, long] = [await backedUp(10), await backedUp(1e6)];
const queued = await interleave({ short: short.object, long: long.object }, 9);
await Promise.all([short.shutdown(), long.shutdown()]);
const queueRow = [
  figure(queued.short.median),
  figure(queued.long.median),
  `${figure(queued.long.median / queued.short.median)} ×`,
];

async function repeat(count, call) {
  let made = 0;
  const lane = async () => {
    while (made < count) await call(made++);
  };
  await Promise.all(Array.from({ length: 256 }, lane));
}

const { signal } = new AbortController();
const FLAT = [
  ['10,000,000 small calls', 1e7, (count) => repeat(count, (n) => worker.object.increment(n))],
  [
    '1,000,000 calls, each with a fresh callback and one shared signal',
    1e6,
    (count) => repeat(count, () => worker.object.notify(() => {}, signal)),
  ],
  [
    '`map` over 10,000,000 items of a generator',
    1e7,
    async (count) => {
      for await (const result of workers.map('increment', new Array(count).keys())) assert.ok(result > 0);
    },
    workers,
  ],
];
const memoryRows = [];
for (const [title, count, task, host = worker] of FLAT) {
  const held = async (calls) => {
    await task(calls);
    // Fails if a reference, a pending call or a listener on the signal is left over.
    await assertNothingLeft(worker.object, () => worker.object.collect());
    assert.equal(getEventListeners(signal, 'abort').length, 0);
    await collect();
    return [await here.memory(), await host.object.memory()];
  };
  const [before, after] = [await held(count / 10), await held(count)];
  memoryRows.push([title, ...[0, 1].map((side) => `${figure(before[side])} to ${figure(after[side])}`)]);
}

await Promise.all([worker.shutdown(), workers.shutdown()]);
const tables = [
  table(
    ['A longer queue', '10 waiting, ms', '1,000,000 waiting, ms', 'Time'],
    [['1,000 keyed calls on a pool', ...queueRow]],
  ),
  table(['Memory held, before and after', 'Parent, MB', 'Child, MB'], memoryRows),
];
report('memory', tables.join('\n\n'));
