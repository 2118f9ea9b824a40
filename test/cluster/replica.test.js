import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, headers } from '@nats-io/transport-node';
import { defer } from '../support/defer.js';
import { joined, NEEDS_NATS, proxyTo, settingsFor, sharedEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { storedLog } from './replica-support.js';

const add = (sum, n) => sum + n;
const reaches = (replica, state) => until(() => replica.state === state, `the state ${state}`);

async function submitEach(replica, count, command) {
  for (let n = 0; n < count; n++) await replica.submit(command);
}

describe('a replica', { ...NEEDS_NATS, concurrency: 3 }, () => {
  const engine = sharedEngine();
  const open = async (t) => {
    const settings = settingsFor(engine);
    return { settings, cluster: await joined(t, settings) };
  };

  test('never shows an older state while it catches up after being put out', async (t) => {
    const { settings, cluster } = await open(t);
    const steady = await cluster.replicate('sum', 0, add);
    const proxy = await proxyTo(t, engine.nodes[0]);
    const seen = [];
    let replica;
    const watching = (sum, n) => {
      seen.push(replica?.state ?? 0);
      return sum + n;
    };
    replica = await (await joined(t, { ...settings, ...proxy.settings })).replicate('sum', 0, watching);
    await submitEach(replica, 20, 1);
    proxy.cut();
    await until(() => steady.members.length === 1, 'it to be put out');
    await assert.rejects(replica.submit(100), { code: 'ERR_NO_QUORUM', message: /Nothing was delivered/ });
    await submitEach(steady, 5, 1);
    proxy.heal();
    await once(replica, 'quorate');
    assert.equal(replica.state, 25);
    assert.ok(seen.length > 25, 'it replayed the log');
    assert.deepEqual(
      seen,
      seen.toSorted((a, b) => a - b),
    );
  });

  test('opens a log that was stored in the first format', async (t) => {
    const { env, stream, records } = JSON.parse(readFileSync(new URL('./replica-log.json', import.meta.url)));
    const nats = await connect({ servers: engine.servers });
    defer(t, () => nats.close());
    const { streams } = await jetstreamManager(nats);
    await streams.add(stream);
    const append = (topic, bytes, previous) => {
      const options = { headers: previous && headers() };
      options.headers?.set('Forkline-Previous', previous);
      return jetstream(nats).publish(stream.subjects[0].replace('*', topic), bytes, options);
    };
    for (let sequence = 1; sequence < records[0].sequence; sequence++) await append('data', '');
    await streams.purge(stream.name);
    for (const { sequence, topic, previous, base64 } of records)
      assert.equal((await append(topic, Buffer.from(base64, 'base64'), previous)).seq, sequence);
    assert.deepEqual(new Set(records.map(({ topic }) => topic)), new Set(['view', 'data', 'snapshot', 'part']));

    const cluster = await joined(t, settingsFor(engine, { env }));
    const tally = (counts, { key, by }) => new Map(counts).set(key, (counts.get(key) ?? 0n) + by);
    const replica = await cluster.replicate('tally', new Map(), tally);
    assert.deepEqual(Object.fromEntries(replica.state), { initial: 1n, early: 200n, late: 6n });
    assert.equal((await replica.submit({ key: 'late', by: 1n })).get('late'), 7n);
    assert.equal(replica.term, 2);
  });

  test('applies commands in one order, and gives each submitter the state after its own', async (t) => {
    const { cluster } = await open(t);
    const join = () => cluster.replicate('a list.*', [], (list, item) => [...list, item]);
    const replicas = await Promise.all([join(), join(), join()]);
    const submit = async (replica, item) => assert.equal((await replica.submit(item)).at(-1), item);
    await Promise.all(
      replicas.flatMap((replica, r) => Array.from({ length: 50 }, (_, n) => submit(replica, r * 50 + n))),
    );
    await until(() => replicas.every(({ state }) => state.length >= 150), 'every command');
    for (const { state } of replicas) assert.deepEqual(state, replicas[0].state);
    assert.equal(new Set(replicas[0].state).size, 150);
  });

  test('outlasts all its members, and keeps its log short', async (t) => {
    const { settings, cluster } = await open(t);
    const first = await cluster.replicate('sum', 5, add);
    await submitEach(first, 1100, 1);
    const log = await storedLog(t, settings);
    await until(async () => (await log.state()).messages < 300, 'the log to be trimmed');
    await cluster.close();
    const reducer = t.mock.fn(add);
    const next = await (await joined(t, settings)).replicate('sum', 0, reducer);
    assert.equal(next.state, 1105);
    assert.ok(reducer.mock.callCount() < 300, 'it started from a snapshot');
  });

  test('takes one initial state, whatever its members were given', async (t) => {
    const { cluster } = await open(t);
    const replicas = await Promise.all([10, 20, 30].map((initial) => cluster.replicate('sum', initial, add)));
    const sum = await replicas[0].submit(1);
    assert.ok([11, 21, 31].includes(sum));
    for (const replica of [...replicas, await cluster.replicate('sum', 40, add)]) await reaches(replica, sum);
  });

  test('keeps a state of many messages, and does not save it again for a few commands', async (t) => {
    const { settings, cluster } = await open(t);
    const join = () => cluster.replicate('blobs', [], (blobs, blob) => (blob ? [...blobs, blob] : blobs));
    const first = await join();
    const log = await storedLog(t, settings);
    for (let n = 0; n < 10; n++) await first.submit(randomBytes(900_000));
    const saved = await until(async () => {
      const snapshot = await log.lastSnapshot();
      return snapshot.json().parts.length > 8 && snapshot;
    }, 'a snapshot in parts');
    await submitEach(first, 300, null);
    assert.ok(Buffer.concat((await join()).state).equals(Buffer.concat(first.state)));
    assert.equal((await log.lastSnapshot()).seq, saved.seq);
  });

  test('goes on from the state of a member when the engine has lost its log', async (t) => {
    const { settings, cluster } = await open(t);
    const replica = await cluster.replicate('sum', 0, add);
    await submitEach(replica, 20, 1);
    const log = await storedLog(t, settings);
    await log.manager.streams.delete(log.name);
    await once(replica, 'quorate');
    await until(() => replica.quorate, 'it to be back');
    assert.equal(await replica.submit(1), 21);
    assert.equal((await cluster.replicate('sum', 0, add)).state, 21);
  });

  test('rejects a command for which the reducer throws or gives no state, and keeps the state everywhere', async (t) => {
    const { cluster } = await open(t);
    const reducer = (sum, n) => {
      if (n < 0) throw new RangeError('too low');
      if (n === 'promise') return Promise.reject(new Error('unheard'));
      return n === 'nothing' ? undefined : sum + n;
    };
    const join = () => cluster.replicate('sum', 1, reducer);
    const [first, second] = [await join(), await join()];
    await assert.rejects(first.submit(-1), new RangeError('too low'));
    for (const command of ['promise', 'nothing'])
      await assert.rejects(first.submit(command), { code: 'ERR_INVALID_OPTION', message: /return the next state/ });
    assert.equal(await second.submit(2), 3);
    await reaches(first, 3);
    assert.equal((await join()).state, 3);
  });

  test('refuses what it cannot replicate', async (t) => {
    const { cluster } = await open(t);
    const invalid = { code: 'ERR_INVALID_OPTION' };
    await assert.rejects(
      cluster.replicate('sum', 0, async () => 1),
      { ...invalid, message: /cannot be async/ },
    );
    await assert.rejects(cluster.replicate('sum', 0), invalid);
    await assert.rejects(cluster.replicate('', 0, add), invalid);
    await assert.rejects(cluster.replicate('sum', 0, add, { votes: -1 }), invalid);
    await assert.rejects(cluster.replicate('sum', { add }, add), { code: 'ERR_UNSENDABLE' });
    const replica = await cluster.replicate('sum', 0, add);
    await assert.rejects(replica.submit(add), { code: 'ERR_UNSENDABLE' });
    await assert.rejects(replica.submit(Buffer.alloc(2 ** 20)), { code: 'ERR_LIMIT' });
    assert.equal(await replica.submit(1), 1);
  });

  test('warns of a state that cannot be saved, and keeps the commands in its place', async (t) => {
    const warn = t.mock.method(process, 'emitWarning', () => {});
    const { cluster } = await open(t);
    const join = () => cluster.replicate('odd', { sum: 0 }, ({ sum }, n) => ({ sum: sum + n, add }));
    await submitEach(await join(), 250, 1);
    assert.match(warn.mock.calls[0].arguments[0], /The state of "odd" cannot be saved/);
    assert.equal((await join()).state.sum, 250);
  });

  test('takes commands only from a majority of the expected votes', async (t) => {
    const { cluster } = await open(t);
    const join = () => cluster.replicate('sum', 0, add, { expectedVotes: 3 });
    await assert.rejects((await join()).submit(1), { code: 'ERR_NO_QUORUM' });
    assert.equal(await (await join()).submit(2), 2);
  });

  test('finishes its commands when it leaves, and then refuses more', async (t) => {
    const { cluster } = await open(t);
    const replica = await cluster.replicate('sum', 0, add);
    const [sum] = await Promise.all([replica.submit(7), replica.leave()]);
    await assert.rejects(replica.submit(1), { code: 'ERR_SHUT_DOWN' });
    assert.deepEqual([sum, replica.state, replica.quorate], [7, 7, false]);
  });
});
