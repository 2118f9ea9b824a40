import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { connect, pool, serve, spawn } from 'forkline';
import { joinCluster } from 'forkline/cluster';
import { connectSpace, createSpace, match } from 'forkline/space';
import { fails, outputOf, served as servedByCommand } from '../cli/support.js';
import { runParent } from '../support/parents.js';
import { connected, localUri, plainServer, SECRET, served } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const calculator = () => ({ add: (a, b) => a + b, die: () => process.exit(1), ask: (other) => other.add(1, 2) });

test('a worker has a random name and secret, and serves only those who have its whole address', async (t) => {
  const [worker, other] = await Promise.all([0, 1].map(() => keep(spawn(calculator))));
  const [[name, secret], [otherName, otherSecret]] = [worker, other].map(({ uri }) => uri.split('#'));
  assert.match(worker.uri, /^pipe:\/\/forkline-[\da-f]{24}#[\da-f]{64}$/);
  assert.ok(name !== otherName && secret !== otherSecret);
  assert.equal(await (await connected(t, worker)).add(1, 2), 3);
  assert.equal(await other.object.ask(worker.object), 3);
  await assert.rejects(connect(name), { code: 'ERR_INVALID_OPTION', message: /needs the option "secret"/ });
  await assert.rejects(connect(worker.uri, { secret: 'another' }), { message: /holds a secret already/ });
  await assert.rejects(connect(`${name}#${otherSecret}`), { code: 'ERR_DENIED' });
});

test('whoever takes the name of a worker gets neither a call nor the secret', async (t) => {
  const worker = await keep(spawn(calculator));
  const [, secret] = worker.uri.split('#');
  const remote = await connected(t, worker, { reconnect: true });
  await worker.shutdown();
  const heard = [];
  // It passes the client's own greeting back, and claims that the client's proof is its own.
  const imitate = (socket) =>
    socket.on('data', (bytes) => socket.write(heard.push(bytes) % 2 ? bytes : Buffer.concat([Buffer.of(0), bytes])));
  await plainServer(t, imitate, worker.socket);
  await assert.rejects(connect(worker.uri), { code: 'ERR_DENIED' });
  await assert.rejects(remote.add('confidential', ''), { code: /^ERR_(DENIED|DISCONNECTED)$/ });
  assert.ok(heard.length >= 2);
  assert.doesNotMatch(Buffer.concat(heard).toString('latin1'), new RegExp(`confidential|${secret}`));
});

test('no trace, error or log shows the secret', async (t) => {
  const main = async ({ connect, serve, spawn, say }) => {
    (await import('node:diagnostics_channel')).subscribe('forkline:start', (event) => console.error(event));
    const worker = await spawn(() => ({ wait: () => new Promise(() => {}) }), { debug: true });
    const clients = [await connect(worker.uri), await connect(worker.uri, { reconnect: { timeout: 50 } })];
    console.error(worker, JSON.stringify(worker), clients);
    await worker.shutdown();
    for (const { object } of clients) await object.wait().catch(console.error);
    for (const uri of [worker.uri, `${worker.uri} `, `'${worker.uri}'`, new URL(worker.uri)])
      await connect(uri).catch(console.error);
    const others = [await serve({}), await (await import('forkline/space')).createSpace()];
    console.error(others, JSON.stringify(others));
    for (const { uri } of [worker, ...others]) say(uri.split('#'));
    for (const other of others) await other.close();
  };
  const { said, stderr } = await runParent(t, main, { env: { NODE_DEBUG: 'forkline' } });
  assert.equal(said.length, 3, stderr);
  for (const [name, secret] of said) assert.ok(stderr.includes(name) && !stderr.includes(secret), stderr);
});

test('a fixed name needs a secret', async (t) => {
  const uri = localUri(t);
  await assert.rejects(serve({}, { uri }), { code: 'ERR_INVALID_OPTION', message: /needs the option "secret"/ });
  const server = await served(t, calculator(), { uri, secret: SECRET });
  assert.equal(server.uri, uri);
  assert.equal(await (await connected(t, server, { secret: SECRET })).add(1, 2), 3);
  await assert.rejects(serve({}, { uri: `${uri}#one`, secret: 'another' }), { message: /holds a secret already/ });
  for (const bad of ['pipe://..', 'pipe://a\\..\\b', 'pipe://a/b', 'pipe://'])
    await assert.rejects(connect(bad, { secret: SECRET }), { code: 'ERR_INVALID_OPTION' }, bad);
});

test('the command serves on a pipe, and calls it', async (t) => {
  const server = await servedByCommand(t);
  assert.equal(await outputOf(t, ['call', server.uri, 'add', '1', '2']), '3\n');
  await fails(t, ['call', server.uri.split('#')[0], 'add'], 2, /Set FORKLINE_SECRET/);
  server.child.kill();
  await once(server.child, 'exit');
});

test('a tuple holds the address of a guarded server, and never one that has a secret', async (t) => {
  const space = await createSpace({ listen: { secret: SECRET } });
  const reader = await connectSpace(space.uri, { secret: SECRET });
  try {
    const worker = await keep(spawn(calculator));
    const refused = await space.write(['adder', worker.object]).catch((error) => error);
    assert.equal(refused.code, 'ERR_UNSENDABLE');
    assert.match(refused.message, /address holds a secret/);
    await space.write(['adder', await connected(t, await served(t, worker, { secret: SECRET }), { secret: SECRET })]);
    const [, adder] = await reader.take(['adder', match.any]);
    assert.equal(await adder.add(1, 2), 3);
  } finally {
    await reader[Symbol.asyncDispose]();
    await space[Symbol.asyncDispose]();
  }
});

test("the cluster's client publishes, finds and works", async () => {
  const cluster = await joinCluster({ servers: [process.env.NATS_URL], secret: SECRET });
  try {
    const workers = await keep(pool(calculator, { size: 1 }));
    await cluster.publish('calculator', workers.object);
    assert.equal(await (await cluster.find('calculator')).object.add(1, 2), 3);
    const jobs = cluster.queue('sums');
    await jobs.work(workers);
    assert.equal(await jobs.object.add(3, 4), 7);
  } finally {
    await cluster.close();
  }
});
