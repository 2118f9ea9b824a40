// Objects, and other people's data, there and back. Arguments pick workloads by key.
import { writeFileSync } from 'node:fs';
import { barChart } from './lib/chart.js';
import { CONTENDERS } from './lib/contenders.js';
import { figure, MACHINE, NODE_MAJOR, report, table, verdict, WRITES, withSpread } from './lib/measure.js';
import { race } from './lib/race.js';
import { VALUES } from './lib/values.js';

const picked = process.argv.slice(2).filter((word) => !word.startsWith('--'));
const wanted = (key) => picked.length === 0 || picked.includes(key);
const peersLike = (pattern) => Object.keys(CONTENDERS).filter((name) => pattern.test(name));
/** The two that add least to Node's own IPC. `peers.js` has the others. */
const THINNEST = peersLike(/^(birpc|jest-worker) /);

/** Races forkline against its peers. `unit` ends in "/s" where more is better. */
async function compare(title, workload, parameter, peers, rounds, unit) {
  console.error(`Measuring: ${title}`);
  const entries = ['forkline', ...peers].map((name) => [name, [name, workload, parameter ?? name === 'forkline']]);
  const { forkline, ...others } = await race(Object.fromEntries(entries), rounds);
  const rateOf = ({ median }) => (unit.endsWith('/s') ? median : 1 / median);
  const [name, best] = Object.entries(others).toSorted((a, b) => rateOf(b[1]) - rateOf(a[1]))[0];
  const ratio = rateOf(forkline) / rateOf(best);
  return { ratio, cells: [title, `${withSpread(forkline)} ${unit}`, `${withSpread(best)}, ${name}`, figure(ratio)] };
}

const rows = [];
const bars = [];
function add(label, { ratio, cells }, target, aim) {
  rows.push([...cells, verdict(ratio, target, true), verdict(ratio, aim, true)]);
  bars.push([label, ratio, 'forkline']);
}

if (wanted('objects')) {
  const peers = peersLike(/^(birpc|capnweb|tinypool) /);
  add('Small objects', await compare('A small object, 256 in flight', 'objects', null, peers, 15, 'calls/s'), 3, 6);
}
const ratios = [];
for (const [key, [title]] of Object.entries(VALUES).filter(([key]) => wanted(key))) {
  const result = await compare(title, 'value', key, THINNEST, 7, 'ms');
  add(title.split(':')[0], result, 1);
  ratios.push(result.ratio);
}
if (ratios.length > 1) {
  const mean = ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
  const cells = [`The geometric mean of those ${ratios.length}`, '', '', figure(mean)];
  rows.push([...cells, verdict(mean, NODE_MAJOR < 24 ? 1.5 : 1.25, true), verdict(mean, 2.5, true)]);
}
if (wanted('map')) {
  const pools = peersLike(/^(tinypool|workerpool|jest-worker) \(json/);
  const result = await compare('`map` over 100,000 small objects', 'mapObjects', null, pools, 3, 'items/s');
  add('map, against pools', result, 10, 25);
}
const tables = [table(['There and back', 'forkline', 'The best peer', '× its rate', 'Target', 'Aim'], rows)];

if (wanted('start')) {
  const names = ['forkline (ES module)', 'bare fork'];
  const [ours, bare] = Object.values(await race(Object.fromEntries(names.map((name) => [name, [name, 'start']])), 101));
  const ratio = ours.median / bare.median;
  const cells = ['`spawn(() => import(...))`, and a call with an object', withSpread(ours), withSpread(bare)];
  const row = [...cells, figure(ratio), verdict(ratio, 1.2, false), verdict(ratio, 1.05, false)];
  tables.push(table(['Start', 'forkline, ms', 'A bare `fork`, ms', '× its time', 'Target', 'Aim'], [row]));
}
report(`values-${NODE_MAJOR}`, `${tables.join('\n\n')}\n\nMeasured with ${MACHINE}.`);

if (WRITES && NODE_MAJOR === 20) {
  const chart = barChart("forkline's rate over the best peer's, on Node 20", [
    ...bars,
    ['The best peer', 1, 'process'],
  ]);
  writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart);
}
