// Measures how much longer ten times the work takes.
import { pool, spawn } from '../dist/index.js';
import { figure, interleave, MACHINE, millisecondsOf, NODE_MAJOR, report, table } from './lib/measure.js';
import { records } from './lib/workloads.js';

const source = new URL('./children/work.cjs', import.meta.url);
const worker = await spawn(source);
const workers = await pool(source, { size: 1, concurrency: 64 });

/** A baseline without forkline: calls resolve in the next turn of the event loop. It shows the garbage collector's cost. */
let waiting = [];
const answerAll = () => {
  for (const resolve of waiting) resolve(1);
  waiting = [];
};
const nextTurn = { increment: () => new Promise((resolve) => waiting.push(resolve) === 1 && setImmediate(answerAll)) };
const atOnce = (object, count) => () => Promise.all(Array.from({ length: count }, (_, n) => object.increment(n)));
const echo = (value) => () => worker.object.echo(value);

const GROWTH = [
  ['A buffer, 10 MB to 100 MB', (scale) => echo(Buffer.alloc(scale * 1e7, 1))],
  ['A string, 1 MB to 10 MB', (scale) => echo('x'.repeat(scale * 1e6))],
  ['Records, 10,000 to 100,000', (scale) => echo(records(scale * 1e4))],
  ['Calls in flight, 10,000 to 100,000', (scale) => atOnce(worker.object, scale * 1e4)],
  ['The same with bare promises, and no forkline', (scale) => atOnce(nextTurn, scale * 1e4)],
  ["A pool's queue, 100,000 to 1,000,000", (scale) => atOnce(workers.object, scale * 1e5)],
];
const growthRows = [];
for (const [title, taskFor] of GROWTH) {
  const [small, large] = [taskFor(1), taskFor(10)];
  // Ten small runs are timed together, so that their time includes garbage collection, as a large run's does.
  const tenSmall = async () => {
    for (let run = 0; run < 10; run++) await small();
  };
  const times = await interleave(
    { small: async () => (await millisecondsOf(tenSmall)) / 10, large: () => millisecondsOf(large) },
    7,
  );
  const [before, after] = [times.small.median, times.large.median];
  growthRows.push([title, figure(before), figure(after), `${figure(after / before)} ×`]);
}

await Promise.all([worker.shutdown(), workers.shutdown()]);
const head = ['Ten times the work', 'Before, ms', 'After, ms', 'Time'];
report(`growth-${NODE_MAJOR}`, `${table(head, growthRows)}\n\nMeasured with ${MACHINE}.`);
