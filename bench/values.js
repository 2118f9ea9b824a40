// Sends small objects, and real data from npm packages, to a child and back. Arguments pick workloads by key.
import { writeFileSync } from 'node:fs';
import { barChart } from './lib/chart.js';
import { CONTENDERS } from './lib/contenders.js';
import { MACHINE, NODE_MAJOR, ratioCell, report, table, WRITES, withSpread } from './lib/measure.js';
import { race } from './lib/race.js';
import { VALUES } from './lib/values.js';

const picked = process.argv.slice(2).filter((word) => !word.startsWith('--'));
const wanted = (key) => picked.length === 0 || picked.includes(key);
const peersLike = (pattern) => Object.keys(CONTENDERS).filter((name) => pattern.test(name));
/** The two peers that add the least overhead to Node's own IPC. `peers.js` measures the others. */
const THINNEST = peersLike(/^(birpc|jest-worker) /);

/** Races forkline against its peers. `unit` ends in "/s" where more is better. */
async function compare(title, workload, parameter, peers, rounds, unit) {
  console.error(`Measuring: ${title}`);
  const entries = ['forkline', ...peers].map((name) => [name, [name, workload, parameter ?? name === 'forkline']]);
  const { forkline, ...others } = await race(Object.fromEntries(entries), rounds);
  const rateOf = ({ median }) => (unit.endsWith('/s') ? median : 1 / median);
  const [name, best] = Object.entries(others).toSorted((a, b) => rateOf(b[1]) - rateOf(a[1]))[0];
  const ratio = rateOf(forkline) / rateOf(best);
  return {
    ratio,
    cells: [title, `${withSpread(forkline)} ${unit}`, `${withSpread(best)}, ${name}`, ratioCell(ratio, 'rate')],
  };
}

const rows = [];
const bars = [];
function add(label, { ratio, cells }) {
  rows.push(cells);
  bars.push([label, ratio, 'forkline']);
}

if (wanted('objects')) {
  const peers = peersLike(/^(birpc|capnweb|tinypool) /);
  add('Small objects', await compare('A small object, 256 in flight', 'objects', null, peers, 15, 'calls/s'));
}
const ratios = [];
for (const [key, [title]] of Object.entries(VALUES).filter(([key]) => wanted(key))) {
  const [label] = title.split(':');
  const result = await compare(label, 'value', key, THINNEST, 7, 'ms');
  add(label, result);
  ratios.push(result.ratio);
}
if (ratios.length > 1) {
  const mean = ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
  rows.push([`Geometric mean of those ${ratios.length}`, '', '', ratioCell(mean, 'rate')]);
}
if (wanted('map')) {
  const pools = peersLike(/^(tinypool|workerpool|jest-worker) \(json/);
  const result = await compare('`map` over 100,000 small objects', 'mapObjects', null, pools, 3, 'items/s');
  add('map, against pools', result);
}
const tables = [table(['There and back', 'forkline', 'The best peer', '× its rate'], rows)];

if (wanted('start')) {
  const names = ['forkline (ES module)', 'bare fork'];
  const [ours, bare] = Object.values(await race(Object.fromEntries(names.map((name) => [name, [name, 'start']])), 101));
  const ratio = ours.median / bare.median;
  const cells = ['`spawn(() => import(...))`, and a call with an object', withSpread(ours), withSpread(bare)];
  const row = [...cells, ratioCell(ratio, 'time')];
  tables.push(table(['Start', 'forkline, ms', 'A bare `fork`, ms', '× its time'], [row]));
}
report(`values-${NODE_MAJOR}`, `${tables.join('\n\n')}\n\nMeasured with ${MACHINE}.`);

if (WRITES && NODE_MAJOR === 20) {
  const chart = barChart("forkline's rate over the best peer's, on Node 20", [
    ...bars,
    ['The best peer', 1, 'process'],
  ]);
  writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart);
}
