// A pool in which many calls wait for a leased worker, while calls with another key queue for the other.
import assert from 'node:assert/strict';
import { pool, withOptions } from '../../dist/index.js';
import { rateOf } from '../lib/measure.js';

/** Gives a function that measures the milliseconds that 1,000 calls take. */
export async function backedUp(waiting) {
  const host = await pool(new URL('./work.cjs', import.meta.url), { size: 2, concurrency: 64 });
  const views = Array.from({ length: 20 }, (_, key) => withOptions(host.object, { key }));
  const pids = await Promise.all(views.map((view) => view.pid()));
  const { pid } = await host.lease();
  const [blocked, free] = [views[pids.indexOf(pid)], views[pids.findIndex((other) => other !== pid)]];
  for (let n = 0; n < waiting; n++) blocked.increment(n);
  assert.equal(host.stats().queued, waiting);
  return async () => 1e6 / (await rateOf((n) => free.increment(n), 256, 200));
}
