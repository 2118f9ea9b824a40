// What it costs to use a library through `sync` and `evaluate`, and to send code that uses its file.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createSyncFn } from 'synckit';
import { evaluate, spawn, sync } from '../dist/index.js';
import { stemOf } from './children/stem.js';
import {
  figure,
  interleave,
  MACHINE,
  millisecondsOf,
  rateOf,
  report,
  table,
  verdict,
  withSpread,
} from './lib/measure.js';
import { smallObject } from './lib/values.js';

// It slows every start of Node.
delete process.env.NODE_EXTRA_CA_CERTS;

const ROUNDS = 15;
const ROUND_MS = 150;
const child = (name) => fileURLToPath(new URL(`./children/${name}`, import.meta.url));
const rows = [];

/** Adds a row for the time of the first measure over that of the second. */
async function compare(title, unit, ours, theirs, target, rounds = ROUNDS) {
  const times = await interleave({ ours, theirs }, rounds);
  const ratio = times.ours.median / times.theirs.median;
  rows.push([
    title,
    `${withSpread(times.ours)} ${unit}`,
    `${withSpread(times.theirs)} ${unit}`,
    figure(ratio),
    verdict(ratio, target, false),
  ]);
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
const view = sync(object);
const synckit = createSyncFn(child('synckit.js'));
for (const [name, make] of Object.entries({ 'a number': (index) => index, 'a small object': smallObject })) {
  assert.deepEqual([view.echo(make(1)), synckit(make(1))], [make(1), make(1)]);
  const [ours, theirs] = [(index) => view.echo(make(index)), (index) => synckit(make(index))].map(blocking);
  await compare(`A sync call with ${name}, over synckit's`, 'µs', ours, theirs, 1.25);
}

const plain = (index) => object.echo(index);
const evaluations = {
  'that names no variable': (index) => evaluate(object, (object, value) => object.echo(value), index),
  'that names a global': (index) => evaluate(object, (object, value) => object.echo(Math.abs(value)), index),
};
for (const [name, call] of Object.entries(evaluations)) {
  assert.equal(await call(7), 7);
  await compare(`\`evaluate\` of a function ${name}, over a call`, 'µs', awaited(call, 1), awaited(plain, 1), 2);
  await compare('The same, 256 in flight', 'µs', awaited(call, 256), awaited(plain, 256), 2);
}
const capturing = (index) => evaluate(object, (object) => object.echo(index));
await compare('`evaluate` of one that captures a number, over a call', 'µs', awaited(capturing, 1), awaited(plain, 1));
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
const title = 'that captures an import and a helper, over one that captures nothing';
await compare(`A program's first start, ${title}`, 'ms', first('captures'), first('nothing'), 1.3, 41);
await compare('A later start, the same', 'ms', captures, nothing, 1.3, 41);
const own = "whose import is the program's own module, which the child loads and compares";
await compare(`A first start ${own}`, 'ms', first('module'), first('nothing'), 1.3, 41);
const labelOf = (path) => stemOf(path).trim();
const withModule = later(() => ({ name: (path) => labelOf(path) }));
await compare('A later start, the same', 'ms', withModule, nothing, 1.3, 41);

report('libraries', `${table(['Time of', 'Ours', 'The other', 'Ratio', 'Target'], rows)}\n\nMeasured with ${MACHINE}.`);
