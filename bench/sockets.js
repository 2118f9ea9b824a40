// A client of a worker's Unix socket, which gets tapes, and one over TCP, which gets trees, against Node's own IPC.
import { CONTENDERS } from './lib/contenders.js';
import { MACHINE, NODE_MAJOR, ratioCell, report, table } from './lib/measure.js';
import { race } from './lib/race.js';
import { VALUES } from './lib/values.js';

const CLIENTS = ['forkline (Unix socket)', 'forkline (TCP)'];
/** The two peers that add the least to Node's own IPC, each with JSON and with advanced serialization. */
const THINNEST = Object.keys(CONTENDERS).filter((name) => /^(birpc|jest-worker) /.test(name));

/** Each client's rate over the best peer's. */
async function ratiosOf(title, workload, parameter, peers, rounds) {
  console.error(`Measuring: ${title}`);
  const entries = [...CLIENTS, ...peers].map((name) => [name, [name, workload, parameter]]);
  const results = await race(Object.fromEntries(entries), rounds);
  const rateOf = (name) => (workload === 'value' ? 1 / results[name].median : results[name].median);
  return CLIENTS.map((name) => rateOf(name) / Math.max(...peers.map(rateOf)));
}

const rowOf = (title, ratios) => [title, ...ratios.map((ratio) => ratioCell(ratio, 'rate'))];
const small = 'A small object, 256 in flight';
const pipelined = THINNEST.filter((name) => name.startsWith('birpc'));
const rows = [rowOf(small, await ratiosOf(small, 'objects', false, pipelined, 15))];
const all = [];
for (const [key, [title]] of Object.entries(VALUES)) {
  const [label] = title.split(':');
  all.push(await ratiosOf(label, 'value', key, THINNEST, 7));
  rows.push(rowOf(label, all.at(-1)));
}
const meanOf = (index) => all.reduce((product, ratios) => product * ratios[index], 1) ** (1 / all.length);
rows.push(rowOf(`Geometric mean of those ${all.length}`, [...CLIENTS.keys()].map(meanOf)));
const head = ['There and back', "Unix socket, × the IPC's rate", "TCP, × the IPC's rate"];
report(`sockets-${NODE_MAJOR}`, `${table(head, rows)}\n\nMeasured with ${MACHINE}.`);
