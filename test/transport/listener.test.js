import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { connect, registerClass, spawn } from 'forkline';
import { certificate } from '../support/certificates.js';
import { connected, pair, portOf, SECRET, served, TCP } from '../support/servers.js';
import { block, until } from '../support/wait.js';

const api = { hello: () => 'hello' };
const identity = certificate('localhost');

for (const [name, options, client] of [
  ['Unix', {}, {}],
  ['TCP', TCP, { secret: SECRET }],
  ['TLS', { uri: 'tls://127.0.0.1:0', secret: SECRET, tls: identity }, { secret: SECRET, tls: { ca: identity.cert } }],
]) {
  test(`maxConnections holds at its boundary, and a place comes free, on ${name}`, async (t) => {
    const server = await served(t, api, { ...options, maxConnections: 2 });
    const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => connect(server.uri, client)));
    const clients = outcomes.flatMap(({ value }) => value ?? []);
    assert.deepEqual(await Promise.all(clients.map(({ object }) => object.hello())), ['hello', 'hello']);
    for (const reason of outcomes.flatMap(({ reason }) => reason ?? [])) {
      assert.deepEqual([reason.code, /maxConnections/.test(reason.message)], ['ERR_LIMIT', true]);
    }
    await clients[0].close();
    const next = await until(
      () =>
        connected(t, server, client).then(
          (object) => [object],
          () => undefined,
        ),
      'a place',
    );
    assert.equal(await next[0].hello(), 'hello');
  });
}

test("strangers take no client's place, and only so many are kept", async (t) => {
  const server = await served(t, api, { ...TCP, maxConnections: 1 });
  const strangers = [];
  t.after(() => strangers.map((socket) => socket.destroy()));
  for (let count = 0; count < 140; count++) {
    await once(
      strangers[
        strangers.push(
          dial(portOf(server), '127.0.0.1')
            .on('error', () => {})
            .resume(),
        ) - 1
      ],
      'connect',
    );
  }
  await assert.rejects(connect(server.uri, { secret: 'wrong' }), { code: 'ERR_DENIED' });
  assert.equal(await (await connected(t, server, { secret: SECRET })).hello(), 'hello');
  await until(() => strangers.filter((socket) => !socket.destroyed).length <= 128, 'the oldest to be dropped', 3000);
});

test("with stacks: false, none of the server's frames reach a client", async (t) => {
  class Encoded extends Error {}
  registerClass(Encoded, { encode: ({ message }) => message, decode: (message) => new Encoded(message) });
  const secretFrame = (more) =>
    Object.assign(new AggregateError([new Encoded('inner')], 'outer', { cause: new RangeError('cause') }), more);
  const object = {
    fail: (size) => Promise.reject(secretFrame({ data: 'x'.repeat(size) })),
    give: () => ({ error: secretFrame() }),
    pass: (back) => back(secretFrame()),
    async *stream() {
      yield secretFrame();
      throw secretFrame();
    },
  };
  for (const stacks of [undefined, false]) {
    const { remote } = await pair(t, object, { ...TCP, stacks, maxMessageBytes: 16_384 });
    const caught = (promise) => promise.catch((error) => error);
    const stream = await remote.stream();
    const seen = [await caught(remote.fail(1)), await caught(remote.fail(20_000)), await remote.give()];
    seen.push(await stream.next(), await caught(stream.next()));
    await remote.pass((error) => void seen.push(error));
    const shown = seen.map((value) => inspect(value, { depth: 5 }));
    assert.deepEqual(
      shown.map((text) => text.includes('secretFrame')),
      Array(6).fill(stacks !== false),
    );
    assert.match(seen[0].stack, /^AggregateError: outer\n/);
    assert.deepEqual([seen[0].cause.message, seen[0].errors[0].message], ['cause', 'inner']);
  }
});

test('a handshake survives five busy seconds on either side', async (t) => {
  const source = async (options) => {
    const { block } = await import('../support/wait.js');
    const { connect, serve } = await import('forkline');
    const { subscribe } = await import('node:diagnostics_channel');
    const { uri } = await serve({ hello: () => 'hello' }, options);
    const blockAtNextClient = () => subscribe('net.server.socket', () => process.nextTick(block, 5500));
    const dial = async (other) => (await connect(other, { secret: options.secret, timeout: 60_000 })).object.hello();
    return { uri, blockAtNextClient, dial };
  };
  const [busy, free] = await Promise.all([0, 1].map(() => spawn(source, { args: [TCP] })));
  t.after(() => Promise.all([busy.shutdown(), free.shutdown()]));
  const [busyUri, freeUri] = [await busy.object.uri, await free.object.uri];
  await busy.object.blockAtNextClient();
  const toBusy = free.object.dial(busyUri);
  const dials = [connected(t, { uri: freeUri }, { secret: SECRET }), connected(t, free)];
  await new Promise((resolve) => process.nextTick(resolve));
  block(5700);
  const [overTcp, overUnix] = await Promise.all(dials);
  assert.deepEqual([await toBusy, await overTcp.hello(), await overUnix.uri], ['hello', 'hello', freeUri]);
});

test("a dial waits for room in a busy server's backlog", async (t) => {
  const source = async () => ({ block: (await import('../support/wait.js')).block, hello: () => 'hello' });
  const worker = await spawn(source);
  t.after(() => worker.shutdown());
  const busy = worker.object.block(1000);
  const greet = async () => {
    const client = await connect(worker.uri, { timeout: 60_000 });
    return client.object.hello().finally(client.close);
  };
  assert.deepEqual(await Promise.all(Array.from({ length: 600 }, greet)), Array(600).fill('hello'));
  await busy;
});
