// What is measured. `prepare(open)` runs in a contender's own process, checks one answer, and gives `{ measure, close }`.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import work from '../children/work.cjs';
import { millisecondsOf, rateOf } from './measure.js';
import { smallObject, VALUES } from './values.js';

const ROUND_MS = 120;
const MAP_ITEMS = 100_000;

export const records = (count) =>
  Array.from({ length: count }, (_, id) => ({
    id,
    name: `user ${id}`,
    email: `user${id}@example.com`,
    score: id / 7,
    active: id % 2 === 0,
  }));

/** A workload on one method of workers that stay up between rounds. */
function calls({ method, sample, options = {}, measure }) {
  return async (open) => {
    const host = await open(options);
    const call = host.method(method);
    const value = await sample();
    const answer = await call(value);
    assert.deepEqual(answer instanceof Uint8Array ? Buffer.from(answer) : answer, work[method](value));
    // Lets a pool's other workers start, and the JIT compiler warm up.
    await rateOf(() => call(value), options.workers ? 8 : 1, 400);
    await measure(call, value, host);
    return { measure: () => measure(call, value, host), close: host.close };
  };
}

const tiny = (options, measure) => calls({ method: 'increment', sample: () => 1, options, measure });
const millisecondsEach = async (call, value) => 1000 / (await rateOf(() => call(value), 1, ROUND_MS));

async function mapAll(method, itemAt, call, host) {
  const items = Array.from({ length: MAP_ITEMS }, (_, index) => itemAt(index));
  const results = [];
  const ms = await millisecondsOf(async () => {
    if (host.map) for await (const result of host.map(method, items)) results.push(result);
    else {
      let next = 0;
      const lane = async () => {
        for (let index = next++; index < MAP_ITEMS; index = next++) results[index] = await call(items[index]);
      };
      await Promise.all(Array.from({ length: 512 }, lane));
    }
  });
  assert.ok(JSON.stringify(results) === JSON.stringify(items.map(work[method])));
  return (MAP_ITEMS * 1000) / ms;
}

/** forkline's `map` batches items at the default concurrency. Other pools get as many calls at once as they can take. */
const mapping = (method, itemAt) => (open, isForkline) =>
  calls({
    method,
    sample: () => itemAt(0),
    options: { workers: 2, concurrency: isForkline ? 1 : 256 },
    measure: (call, _value, host) => mapAll(method, itemAt, call, host),
  })(open);

/** A round is long enough for several calls, so that it includes its share of garbage collection. */
const echoing = (open, key) =>
  calls({
    method: 'echo',
    sample: VALUES[key][1],
    measure: async (call, value) => 1000 / (await rateOf(() => call(value), 1, ROUND_MS, 3)),
  })(open);

const SMALL_OBJECTS = Array.from({ length: 1024 }, (_, id) => smallObject(id));

/** A fresh worker for each round. The pause lets a spare boot, and the previous worker exit. */
function fresh(measure) {
  return (open) => ({
    close() {},
    async measure() {
      const start = performance.now();
      const host = await open({});
      const pid = await host.method('pid')(smallObject(0));
      const value = await measure(performance.now() - start, pid);
      await host.close();
      await sleep(100);
      return value;
    },
  });
}

/** The number of steps that takes 10 ms on this machine. */
export function stepsForTenMs() {
  const times = [0, 1, 2, 3, 4].map(() => {
    const start = performance.now();
    work.compute(2e7);
    return performance.now() - start;
  });
  return Math.round((2e7 * 10) / Math.min(...times));
}

const computing = (workers) => (open, steps) =>
  calls({
    method: 'compute',
    sample: () => steps,
    options: { workers },
    measure: (call) => rateOf(() => call(steps), 8, 500),
  })(open);

export const WORKLOADS = {
  value: echoing,
  objects: calls({
    method: 'echo',
    sample: () => smallObject(0),
    options: { concurrency: 256 },
    measure: (call) => rateOf((count) => call(SMALL_OBJECTS[count % 1024]), 256, ROUND_MS),
  }),
  pipelined: tiny({ concurrency: 256 }, (call) => rateOf(call, 256, ROUND_MS)),
  single: tiny({}, async (call) => 1e6 / (await rateOf(call, 1, ROUND_MS))),
  records: calls({ method: 'echo', sample: () => records(1000), measure: millisecondsEach }),
  buffer: calls({ method: 'echo', sample: () => Buffer.alloc(2 ** 20, 'forkline'), measure: millisecondsEach }),
  start: fresh((ms) => ms),
  memory: fresh(async (_ms, pid) => {
    await sleep(100);
    return Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' })) / 1024;
  }),
  pool1: tiny({ workers: 2, concurrency: 1 }, (call) => rateOf(call, 256, ROUND_MS)),
  pool128: tiny({ workers: 2, concurrency: 128 }, (call) => rateOf(call, 256, ROUND_MS)),
  map: mapping('increment', (index) => index),
  mapObjects: mapping('echo', smallObject),
  compute1: computing(1),
  compute2: computing(2),
  stream: tiny({}, async (_call, _value, host) => {
    let sum = 0;
    const ms = await millisecondsOf(async () => {
      for await (const n of await host.method('count')(MAP_ITEMS)) sum += n;
    });
    assert.equal(sum, (MAP_ITEMS * (MAP_ITEMS - 1)) / 2);
    return (MAP_ITEMS * 1000) / ms;
  }),
};
