// Compares forkline with its peers and a bare socket. Arguments pick workloads by key; `--alone` leaves the peers out.
import { CONTENDERS } from './lib/contenders.js';
import { figure, MACHINE, ratioCell, report, table, withSpread } from './lib/measure.js';
import { race } from './lib/race.js';
import { stepsForTenMs } from './lib/workloads.js';

const picked = process.argv.slice(2).filter((word) => !word.startsWith('--'));
const alone = process.argv.includes('--alone');
const of =
  (...kinds) =>
  (contender) =>
    kinds.includes(contender.kind);
const everyone = of('forkline', 'process', 'thread');
const withFloor = of('forkline', 'process', 'thread', 'floor');
const pools = (contender) => contender.isPool && contender.kind !== 'thread';
const tinypools = (_contender, name) => /^(forkline|tinypool.*)$/.test(name);

const COLUMNS = {
  pipelined: ['256 in flight, calls/s', everyone, 9],
  single: ['One at a time, µs', withFloor, 15],
  records: ['1,000 records, ms', everyone, 9],
  // JSON cannot carry a buffer.
  buffer: ['1 MB, ms', (contender) => withFloor(contender) && contender.serialization !== 'json', 9],
  start: ['Start, ms', (contender) => !of('thread', 'module')(contender) && contender.serialization !== 'advanced', 15],
  memory: [
    'Idle child, MB',
    (contender) => of('forkline', 'process', 'floor')(contender) && contender.serialization !== 'advanced',
    3,
  ],
  pool1: ['Pool, concurrency 1, calls/s', tinypools, 9],
  pool128: ['Pool, concurrency 128, calls/s', tinypools, 9],
  map: ['100,000 items, items/s', (contender) => pools(contender) && contender.serialization !== 'advanced', 3],
  stream: ['Stream, items/s', of('forkline'), 9],
};

const results = {};
const wanted = (key) => picked.length === 0 || picked.includes(key);
for (const [key, [title, takesPart, rounds]] of Object.entries(COLUMNS).filter(([key]) => wanted(key))) {
  console.error(`Measuring: ${title}`);
  const names = Object.keys(CONTENDERS).filter(
    (name) => takesPart(CONTENDERS[name], name) && !(alone && of('process', 'thread')(CONTENDERS[name])),
  );
  results[key] = await race(Object.fromEntries(names.map((name) => [name, [name, key, name === 'forkline']])), rounds);
}
if (wanted('compute')) {
  const steps = stepsForTenMs();
  results.compute = await race({ one: ['forkline', 'compute1', steps], two: ['forkline', 'compute2', steps] }, 7);
}

const median = (key, name) => results[key]?.[name]?.median;
const ours = (key) => median(key, 'forkline');
const floor = (key) => median(key, 'bare socket');
const peers = (key) =>
  Object.entries(results[key] ?? {}).flatMap(([name, { median }]) =>
    CONTENDERS[name].kind === 'process' ? median : [],
  );
const fastest = (key) => (peers(key).length > 0 ? Math.max(...peers(key)) : NaN);
const quickest = (key) => (peers(key).length > 0 ? Math.min(...peers(key)) : NaN);

const extraMemory = ours('memory') - floor('memory');
const RATIOS = [
  ['Calls with a number, 256 in flight', "× the best peer's rate", ours('pipelined') / fastest('pipelined')],
  ['One small call at a time', "× the floor's time", ours('single') / floor('single')],
  ['1,000 records, there and back', "× the best peer's rate", quickest('records') / ours('records')],
  ['1 MB, there and back', "× the best peer's rate", quickest('buffer') / ours('buffer')],
  ['1 MB, there and back', "× the floor's time", ours('buffer') / floor('buffer')],
  ['Start to first answer', "× the floor's time", ours('start') / floor('start')],
  ['The same with a spare', "× the floor's time", median('start', 'forkline (spares)') / floor('start')],
  ['Pool of two, concurrency 1', "× tinypool's rate", ours('pool1') / fastest('pool1')],
  ['Pool of two, concurrency 128', "× tinypool's rate", ours('pool128') / fastest('pool128')],
  ['`map`, 100,000 numbers', "× the best peer pool's rate", ours('map') / fastest('map')],
  [
    '10 ms of computing a call, two workers',
    "× one worker's rate",
    median('compute', 'two') / median('compute', 'one'),
  ],
  ['A stream of small items', "× the best peer's rate of calls", ours('stream') / fastest('pipelined')],
];

// A figure is NaN if the arguments left out its workload or its peers.
const ratioRows = RATIOS.filter(([, , ratio]) => !Number.isNaN(ratio)).map(([work, unit, ratio]) => [
  work,
  `${ratioCell(ratio, unit)} ${unit}`,
]);
if (!Number.isNaN(extraMemory)) ratioRows.push(["An idle child's memory", `${figure(extraMemory)} MB above the floor`]);
report('ratios', `${table(['Work', 'forkline'], ratioRows)}\n\nMeasured with ${MACHINE}.`);

function figures(keys) {
  const shown = keys.filter((key) => results[key]);
  const rows = Object.keys(CONTENDERS)
    .filter((name) => shown.some((key) => results[key][name]))
    .map((name) => [name, ...shown.map((key) => (results[key][name] ? withSpread(results[key][name]) : ''))]);
  return shown.length > 0 ? table(['', ...shown.map((key) => COLUMNS[key][0])], rows) : [];
}
const keys = Object.keys(COLUMNS);
report('figures', [figures(keys.slice(0, 6)), figures(keys.slice(6))].flat().join('\n\n'));
