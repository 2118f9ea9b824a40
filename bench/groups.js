// Compares a group's ordered delivery with a bare JetStream publish and ordered consumer, and times a failover.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { joinCluster } from '../dist/cluster.js';
import { spawn } from '../dist/index.js';
import { findNatsServer, startNats } from '../scripts/nats-server.js';
import {
  figure,
  interleave,
  MACHINE,
  millisecondsOf,
  rateOf,
  ratioCell,
  report,
  summarize,
  table,
  withSpread,
} from './lib/measure.js';

try {
  findNatsServer();
} catch (error) {
  console.error(`Groups are not measured. ${error.message}`);
  process.exit();
}

const engine = await startNats({ nodes: 3 });
// Both sides talk to one node, so that neither has the shorter way to its stream's leader.
const [node] = engine.nodes;
const cluster = await joinCluster({ servers: [node.url] });
const nats = await connect({ servers: [node.url], noAsyncTraces: true });
const manager = await jetstreamManager(nats);

/** Makes `node` the leader of every stream. */
async function leadFromNode() {
  for (const stream of await engine.streams()) {
    while ((await engine.leaderOf(stream)) !== node) await nats.request(`$JS.API.STREAM.LEADER.STEPDOWN.${stream}`);
  }
}

/** Returns a function that sends a message, and waits until the message is acknowledged and arrives in `messages`. */
function roundTrip(send, messages, unpack) {
  const waiting = new Map();
  let sent = 0;
  let received = 0;
  void (async () => {
    for await (const item of messages) {
      const message = unpack(item);
      if (!message) continue;
      assert.equal(message.n, ++received);
      waiting.get(received)();
      waiting.delete(received);
    }
  })();
  return () => {
    const n = ++sent;
    return Promise.all([new Promise((resolve) => waiting.set(n, resolve)), send({ n, text: 'a small message' })]);
  };
}

async function failover(name, depart) {
  const leader = await spawn(
    async (servers, name) => {
      const { joinCluster } = await import('../dist/cluster.js');
      return (await joinCluster({ servers })).group(name);
    },
    { args: [[node.url], name], grace: 0 },
  );
  const group = await cluster.group(name);
  assert.equal(group.isLeader, false);
  const ms = await millisecondsOf(() => Promise.all([once(group, 'leader'), depart(leader)]));
  await Promise.all([group.leave(), leader.shutdown()]);
  return ms;
}

try {
  const group = await cluster.group('delivery');
  await manager.streams.add({ name: 'bare', subjects: ['bare'], storage: 'file', num_replicas: 3 });
  await leadFromNode();
  const js = jetstream(nats);
  const consumed = await (await js.consumers.get('bare')).consume({ max_messages: 4096 });
  const ours = roundTrip(
    (message) => group.send(message),
    group.events(),
    (event) => event.message,
  );
  const bare = roundTrip(
    (message) => js.publish('bare', JSON.stringify(message)),
    consumed,
    (message) => message.json(),
  );
  const rates = [];
  for (const inFlight of [1, 256]) {
    const measures = { ours: () => rateOf(ours, inFlight, 400), bare: () => rateOf(bare, inFlight, 400) };
    const rate = await interleave(measures, 9);
    const ratio = rate.ours.median / rate.bare.median;
    rates.push([`${inFlight} in flight`, withSpread(rate.ours), withSpread(rate.bare), ratioCell(ratio, 'rate')]);
  }
  await Promise.all([group.leave(), consumed.close()]);

  const times = [];
  for (const [how, depart] of Object.entries({
    'is killed': ({ pid }) => process.kill(pid, 'SIGKILL'),
    leaves: ({ object }) => object.leave(),
  })) {
    const samples = [];
    for (let round = 0; round < 3; round++) samples.push(await failover(`${how} ${round}`, depart));
    times.push([how, withSpread(summarize(samples)), figure(Math.max(...samples))]);
  }
  const parts = [
    table(['Ordered delivery', 'forkline, messages/s', 'Bare, messages/s', '× its rate'], rates),
    table(['The leader', 'Failover, ms', 'Longest, ms'], times),
    `Measured with ${MACHINE}, and three nodes of nats-server ${nats.info.version}.`,
  ];
  report('groups', parts.join('\n\n'));
} finally {
  await Promise.all([cluster.close(), nats.close()]);
  await engine.stop();
}
