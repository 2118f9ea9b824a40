// The parent of one round. It plays a scene, and takes orders on its input.
import { subscribe } from 'node:diagnostics_channel';
import { readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { configure } from 'forkline';
import { collectNow } from '../support/gc.js';
import { randomFor } from '../support/random.js';
import { LEAKS } from './leaks.js';
import { children, say } from './ledger.cjs';
import { SCENES } from './scenes.js';
import { Traffic } from './traffic.js';

const { seed, scene, leak } = JSON.parse(process.argv[2]);
const random = randomFor(seed, 0);
const traffic = new Traffic(random, console.error);
const kept = [];
const sockets = [];
for (const name of ['net.client.socket', 'net.server.socket']) subscribe(name, ({ socket }) => sockets.push(socket));

const close = (thing) => traffic.track(thing.shutdown?.() ?? thing.close({ grace: 100 }));
const descriptors = () => readdirSync('/dev/fd').length;

const ORDERS = {
  cut() {
    // A cut pipe kills its child some time later. A nested parent might then die along with its guardian.
    const pipes = scene === 'nested' ? [] : children.flatMap((child) => child.stdio.slice(3));
    const open = [...sockets, ...pipes].filter((socket) => socket && !socket.destroyed);
    random.pick(open)?.destroy();
    say({ cut: open.length > 0 });
  },
  close() {
    traffic.stop();
    for (const thing of kept) void close(thing);
  },
  count() {
    // A shared buffer keeps its descriptor until it has been collected.
    if (scene === 'memory') collectNow();
    say({ counts: { descriptors: descriptors() - baseline, calls: traffic.unsettled } });
  },
  exit: () => process.exit(0),
};
createInterface({ input: process.stdin }).on('line', (order) => ORDERS[order]());
// Node opens a descriptor for each of these on first use.
void [process.stdout, process.stderr, process.getBuiltinModule('node:dns')];
const baseline = descriptors();

function keep(thing) {
  if (traffic.signal.aborted) void close(thing);
  else kept.push(thing);
  return thing;
}

configure({ grace: 100 });
LEAKS[leak]?.(traffic);
say({ started: true });
await traffic.track(SCENES[scene]({ random, traffic, keep, announce: (uri) => say({ uri }) }));
say({ loaded: true });
