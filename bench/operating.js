// What the options for running in production cost, each against the same work without it.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { interleave, MACHINE, ratioCell, report, table, withSpread } from './lib/measure.js';

// Reading extra certificates slows every start of Node.
delete process.env.NODE_EXTRA_CA_CERTS;

/** Each side has a parent of its own, since on Node 20 an `AsyncLocalStorage` slows every promise of its process. */
async function parentWith(option) {
  const parent = fork(new URL('./children/operated.js', import.meta.url), [option]);
  assert.deepEqual(await once(parent, 'message'), ['ready', undefined]);
  const measure = (work) => async () => {
    parent.send(work);
    return (await once(parent, 'message'))[0];
  };
  return { measure, close: () => parent.disconnect() };
}

const CASES = [
  ['A call with a small store, one at a time', 'context', 'call', 'µs', 15],
  ['The same, 256 in flight', 'context', 'calls', 'µs', 15],
  ['A call with `diagnostics`, one at a time', 'diagnostics', 'call', 'µs', 15],
  ['A start with `diagnostics`', 'diagnostics', 'start', 'ms', 41],
  ["An idle child's memory with `diagnostics`", 'diagnostics', 'memory', 'MB', 3],
  ['A start with `permissions`', 'permissions', 'start', 'ms', 41],
];
const rows = [];
for (const [title, option, work, unit, rounds] of CASES) {
  const parents = [await parentWith(option), await parentWith('none')];
  const [on, off] = parents.map(({ measure }) => measure(work));
  const figures = await interleave({ on, off }, rounds);
  const ratio = ratioCell(figures.on.median / figures.off.median, 'time');
  rows.push([title, `${withSpread(figures.on)} ${unit}`, `${withSpread(figures.off)} ${unit}`, ratio]);
  for (const parent of parents) parent.close();
}
report('operating', `${table(['Work', 'With', 'Without', '× its cost'], rows)}\n\nMeasured with ${MACHINE}.`);
