// What it costs to use a library through `sync` and `evaluate`, and to start a child whose code captures variables.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createSyncFn } from 'synckit';
import { evaluate, spawn, sync } from '../dist/index.js';
import { stemOf } from './children/stem.js';
import { interleave, MACHINE, millisecondsOf, rateOf, ratioCell, report, table, withSpread } from './lib/measure.js';
import { smallObject } from './lib/values.js';

// Reading extra certificates slows every start of Node.
delete process.env.NODE_EXTRA_CA_CERTS;

const ROUNDS = 15;
const ROUND_MS = 150;
const child = (name) => fileURLToPath(new URL(`./children/${name}`, import.meta.url));
const rows = [];

/** Adds a row that compares the time of `ours` with that of the baseline, `theirs`. */
async function compare(title, unit, ours, theirs, rounds = ROUNDS) {
  const times = await interleave({ ours, theirs }, rounds);
  const ratio = ratioCell(times.ours.median / times.theirs.median, 'time');
  rows.push([title, `${withSpread(times.ours)} ${unit}`, `${withSpread(times.theirs)} ${unit}`, ratio]);
}

const blocking = (call) => () => {
  const start = performance.now();
  let calls = 0;
  for (; calls % 16 !== 0 || performance.now() - start < ROUND_MS; calls++) call(calls);
  return ((performance.now() - start) * 1000) / calls;
};
const awaited = (call, inFlight) => async () => 1e6 / (await rateOf(call, inFlight, ROUND_MS));

const worker = await spawn(() => ({ echo: async (value) => value }));
const { object } = worker;
const syncProxy = sync(object);
const synckit = createSyncFn(child('synckit.js'));
for (const [name, make] of Object.entries({ 'a number': (index) => index, 'a small object': smallObject })) {
  assert.deepEqual([syncProxy.echo(make(1)), synckit(make(1))], [make(1), make(1)]);
  const [ours, theirs] = [(index) => syncProxy.echo(make(index)), (index) => synckit(make(index))].map(blocking);
  await compare(`A sync call with ${name}`, 'µs', ours, theirs);
}

const plain = (index) => object.echo(index);
const evaluations = {
  'naming no variable': (index) => evaluate(object, (object, value) => object.echo(value), index),
  'naming a global': (index) => evaluate(object, (object, value) => object.echo(Math.abs(value)), index),
};
for (const [name, call] of Object.entries(evaluations)) {
  assert.equal(await call(7), 7);
  await compare(`\`evaluate\`, ${name}`, 'µs', awaited(call, 1), awaited(plain, 1));
  await compare('The same, 256 in flight', 'µs', awaited(call, 256), awaited(plain, 256));
}
const capturing = (index) => evaluate(object, (object) => object.echo(index));
await compare('`evaluate`, capturing a number', 'µs', awaited(capturing, 1), awaited(plain, 1));
await worker.shutdown();

const nameOf = (path) => basename(path, '.js');
const later = (source) => async () => {
  let started;
  const time = await millisecondsOf(async () => (started = await spawn(source)).object.name('a/b.js'));
  await started.shutdown();
  return time;
};
const first = (name) => () => Number(execFileSync(process.execPath, [child('start.js'), name]));
const [captures, nothing] = [() => ({ name: (path) => nameOf(path) }), () => ({ name: (path) => path })].map(later);
await compare('First start, capturing a built-in import', 'ms', first('captures'), first('nothing'), 41);
await compare('The same, a later start', 'ms', captures, nothing, 41);
await compare("First start, capturing the program's own module", 'ms', first('module'), first('nothing'), 41);
const labelOf = (path) => stemOf(path).trim();
const withModule = later(() => ({ name: (path) => labelOf(path) }));
await compare('The same, a later start', 'ms', withModule, nothing, 41);

report('libraries', `${table(['Work', 'forkline', 'Baseline', '× its time'], rows)}\n\nMeasured with ${MACHINE}.`);
