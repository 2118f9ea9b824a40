// Compares a service found by name with a direct connection, and the queue with a bare JetStream work queue.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect as connectNats, createInbox } from '@nats-io/transport-node';
import { joinCluster } from '../dist/cluster.js';
import { connect, spawn } from '../dist/index.js';
import { findNatsServer, startNats } from '../scripts/nats-server.js';
import { interleave, MACHINE, rateOf, ratioCell, report, table, withSpread } from './lib/measure.js';

try {
  findNatsServer();
} catch (error) {
  console.error(`The cluster is not measured. ${error.message}`);
  process.exit();
}

const engine = await startNats();
const settings = { servers: engine.servers, secret: randomBytes(32) };
const cluster = await joinCluster(settings);
const nats = await connectNats({ servers: engine.servers, noAsyncTraces: true });
const manager = await jetstreamManager(nats);
const js = jetstream(nats);
const machine = (role, ...args) =>
  spawn(new URL('./children/cluster.js', import.meta.url), { export: role, args: [settings, ...args], grace: 0 });

/** Checks that each function in `adders` gives the right sum, then measures its rate. */
async function compare(adders, inFlight, ms, rounds) {
  const measures = {};
  for (const [name, add] of Object.entries(adders)) {
    assert.equal(await add(40, 2), 42);
    measures[name] = () => rateOf((n) => add(n, 1), inFlight, ms);
  }
  return interleave(measures, rounds);
}

/** A queue that stores and acknowledges jobs as forkline's does. It uses JSON, and ignores duplicates and lost replies. */
async function bareQueue(name) {
  await manager.streams.add({ name, subjects: [name], retention: 'workqueue', storage: 'file' });
  await manager.consumers.add(name, { durable_name: 'workers', ack_policy: 'explicit', max_ack_pending: -1 });
  const inbox = createInbox();
  const waiting = new Map();
  let lastId = 0;
  const callback = (_error, message) => {
    waiting.get(message.subject)?.(message.json());
    waiting.delete(message.subject);
  };
  nats.subscribe(`${inbox}.*`, { callback });
  return (...args) =>
    new Promise((resolve, reject) => {
      const replyTo = `${inbox}.${++lastId}`;
      waiting.set(replyTo, resolve);
      js.publish(name, JSON.stringify({ replyTo, args })).catch(reject);
    });
}

const rows = [];
const addRow = (work, { ours, theirs }, ratio, unit) =>
  rows.push([work, withSpread(ours), withSpread(theirs), `${ratioCell(ratio, unit)} ${unit}`]);
const addRates = (work, rates, unit) => addRow(work, rates, rates.ours.median / rates.theirs.median, unit);

try {
  const server = await machine('service');
  const found = await cluster.find('sums');
  const direct = await connect(await server.object.uri, { secret: settings.secret });
  for (const inFlight of [1, 256]) {
    const rates = await compare({ ours: found.object.add, theirs: direct.object.add }, inFlight, 60, 61);
    const ratio = rates.theirs.median / rates.ours.median;
    addRow(`A found service, ${inFlight} in flight`, rates, ratio, "× a direct connection's time");
  }
  await Promise.all([found.close(), direct.close()]);
  await server.shutdown();

  for (const inFlight of [1, 16, 256]) {
    const adders = { ours: cluster.queue(`sums${inFlight}`).object.add, theirs: await bareQueue(`bare${inFlight}`) };
    const machines = await Promise.all([machine('queue', inFlight), machine('bare', inFlight)]);
    // One round of the usual length is too short to warm up every process.
    await compare(adders, inFlight, 500, 1);
    const rates = await compare(adders, inFlight, 300, 9);
    addRates(`The queue, ${inFlight} in flight`, rates, "× a bare queue's rate");
    await Promise.all(machines.map((worker) => worker.shutdown()));
  }
  await manager.streams.add({ name: 'stored', subjects: ['stored'], retention: 'workqueue', storage: 'file' });
  await manager.consumers.add('stored', { durable_name: 'workers', ack_policy: 'explicit', max_ack_pending: -1 });
  const publish = (n) => js.publish('stored', JSON.stringify({ method: 'add', args: [n, 1] }));
  const [short, long] = [cluster.queue('short'), cluster.queue('long')];
  const rates = (tasks, inFlight) =>
    interleave(
      Object.fromEntries(Object.entries(tasks).map(([name, task]) => [name, () => rateOf(task, inFlight, 200)])),
      9,
    );
  const submitTo = (queue) => (n) => queue.submit('add', [n, 1]);
  for (const inFlight of [1, 256]) {
    const measured = await rates({ ours: submitTo(long), theirs: publish }, inFlight);
    addRates(`\`submit\`, ${inFlight} in flight`, measured, "× a bare publish's rate");
  }
  while ((await long.counts()).waiting < 1e6) await rateOf(submitTo(long), 256, 1000);
  await short.submit('add', [1, 1]);
  const unit = "× a short queue's rate";
  addRates('`counts`, with a million waiting', await rates({ ours: long.counts, theirs: short.counts }, 1), unit);
  addRates('`submit`, with a million waiting', await rates({ ours: submitTo(long), theirs: submitTo(short) }, 1), unit);

  const head = ['Work', 'forkline, calls/s', 'Baseline, calls/s', 'Ratio'];
  report('cluster', `${table(head, rows)}\n\nMeasured with ${MACHINE}, and nats-server ${nats.info.version}.`);
} finally {
  await Promise.all([cluster.close(), nats.close()]);
  await engine.stop();
}
