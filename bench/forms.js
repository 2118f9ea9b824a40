// Compares the two wire formats on one worker: its parent calls it with the tape, and a client of its socket with the tree.
import assert from 'node:assert/strict';
import { connect, spawn } from '../dist/index.js';
import { figure, interleave, MACHINE, rateOf, report, table } from './lib/measure.js';
import { smallObject, VALUES } from './lib/values.js';

const worker = await spawn(new URL('./children/work.cjs', import.meta.url));
const client = await connect(worker.uri);
const cases = [['A small object, 256 in flight', () => smallObject(0), 256], ...Object.values(VALUES)];
const rows = [];
for (const [title, make, inFlight = 1] of cases) {
  const value = await make();
  const rateThrough = async ({ object }) => {
    assert.deepEqual(await object.echo(value), value);
    return () => rateOf(() => object.echo(value), inFlight, 120, 2);
  };
  const { tape, tree } = await interleave({ tape: await rateThrough(worker), tree: await rateThrough(client) }, 7);
  rows.push([title.split(':')[0], figure(tape.median / tree.median)]);
}
await client.close();
await worker.shutdown();
report('forms', `${table(['There and back', "The tape's rate over the tree's"], rows)}\n\nMeasured with ${MACHINE}.`);
