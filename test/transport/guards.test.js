import assert from 'node:assert/strict';
import { connect as dial } from 'node:net';
import { test } from 'node:test';
import { connect as dialTls } from 'node:tls';
import { connect, ref, release, set } from 'forkline';
import { certificate } from '../support/certificates.js';
import { connected, pair, plainServer, portOf, received, SECRET, served, TCP } from '../support/servers.js';
import { assertNothingLeft } from '../support/tables.js';
import { deferred } from '../support/wait.js';

const secret = SECRET;
const DENIED = { code: 'ERR_DENIED' };
const LIMIT = { code: 'ERR_LIMIT' };
const identity = certificate('server');
const TLS = { uri: 'tls://127.0.0.1:0', tls: identity };
const trust = { ca: identity.cert };
const api = () => ({
  level: 1,
  token: 'hidden',
  users: { find: () => 'found', drop: () => 'dropped' },
  echo: (value) => value,
  bytes: (size) => Buffer.alloc(size),
  handle: () => ({ id: 1, use: () => 'used' }),
  peek: async (object) => object.field,
});

test('a wrong, missing or unexpected secret is refused', async (t) => {
  const { server, remote } = await pair(t, api(), TCP);
  await assert.rejects(connect(server.uri, { secret: 'wrong' }), { ...DENIED, message: /is wrong/ });
  await assert.rejects(connect((await served(t, api(), { secret })).uri), { ...DENIED, message: /needs a secret/ });
  await assert.rejects(connect((await served(t, api())).uri, { secret }), { ...DENIED, message: /has no secret/ });
  assert.equal(await remote.echo(1), 1);
});

test('the secret is never on the wire, and a recorded session cannot be played again', async (t) => {
  let calls = 0;
  const server = await served(t, { count: () => ++calls }, TCP);
  let recording;
  const tap = await plainServer(t, (client) => {
    const upstream = dial(portOf(server), '127.0.0.1');
    recording = Promise.all([received(client), received(upstream)]);
    client.pipe(upstream).pipe(client);
  });
  const client = await connect(tap.uri, { secret });
  await client.object.count();
  await client.close();
  const [sent, answered] = await recording;
  assert.ok(sent.includes('count'));
  for (const encoding of ['utf8', 'hex', 'base64']) {
    assert.equal(Buffer.concat([sent, answered]).includes(Buffer.from(secret).toString(encoding)), false);
  }
  await received(dial(portOf(server), '127.0.0.1').end(sent));
  assert.equal(calls, 1);
  const impostor = await plainServer(t, (socket) => socket.write(answered));
  await assert.rejects(connect(impostor.uri, { secret }), DENIED);
});

test('a silent peer is dropped after five seconds, and an idle client is not', async (t) => {
  const { server, remote } = await pair(t, api(), TCP);
  const secure = await served(t, api(), { ...TLS, secret });
  const secureRemote = await connected(t, secure, { secret, tls: trust });
  const start = performance.now();
  const peers = [server, server, secure].map((each) => dial(portOf(each), '127.0.0.1'));
  peers[1].write('FKLN');
  peers.push(dialTls({ host: '127.0.0.1', port: portOf(secure), ...trust }));
  const waits = await Promise.all(peers.map((peer) => received(peer).then(() => performance.now() - start)));
  for (const wait of waits) assert.ok(wait > 4900 && wait < 30_000, `dropped after ${wait} ms`);
  assert.deepEqual([await remote.echo(1), await secureRemote.echo(2)], [1, 2]);
});

test("a server's certificate is verified, and its name", async (t) => {
  const server = await served(t, api(), { ...TLS, secret });
  await assert.rejects(connect(server.uri, { secret }), { ...DENIED, message: /self.signed/ });
  await assert.rejects(connect(server.uri, { secret, tls: { ...trust, servername: 'other.test' } }), DENIED);
  await assert.rejects(connect(server.uri, { secret: 'wrong', tls: trust }), DENIED);
  await assert.rejects(connect(server.uri.replace('tls', 'tcp'), { secret }), { message: /scheme/ });
});

test('client certificates stand in for the secret', async (t) => {
  const known = certificate('known');
  const server = await served(t, api(), { ...TLS, tls: { ...identity, ca: known.cert, requestCert: true } });
  await assert.rejects(connect(server.uri, { tls: { ...trust, ...certificate('unknown') } }), DENIED);
  await assert.rejects(connect(server.uri, { secret, tls: trust }), DENIED);
  assert.equal(await (await connected(t, server, { tls: { ...trust, ...known } })).echo(1), 1);
});

test('deny wins, and with allow the unlisted are refused', async (t) => {
  for (const [options, admitted] of [
    [{ allow: ['127.0.0.0/8'] }, true],
    [{ deny: ['10.0.0.0/8'] }, true],
    [{ uri: 'tcp://[::1]:0', allow: ['::1'] }, true],
    [{ allow: [] }, false],
    [{ allow: ['10.0.0.0/8', '::1'] }, false],
    [{ allow: ['127.0.0.0/8'], deny: ['127.0.0.1'] }, false],
    [{ uri: 'tcp://[::1]:0', deny: ['::/0'] }, false],
    [{ ...TLS, deny: ['127.0.0.1'] }, false],
  ]) {
    const server = await served(t, api(), { ...TCP, ...options });
    const client = connected(t, server, { secret, tls: options.tls && trust });
    if (admitted) assert.equal(await (await client).echo(1), 1);
    else await assert.rejects(client, { ...DENIED, message: /refuses this address/ });
  }
});

test('over the network only methods are reachable, at both ends, unless properties is on', async (t) => {
  const { server, remote } = await pair(t, api(), TCP);
  const handle = await remote.handle();
  assert.equal(await handle.use(), 'used');
  const attempts = [
    () => remote.token,
    () => handle.id,
    () => set(remote, 'level', 2),
    () => remote.users.find(),
    () => remote.peek(ref({ field: 1 })),
  ];
  for (const attempt of attempts) await assert.rejects(async () => attempt(), DENIED);
  assert.equal(await (await connected(t, server, { secret, properties: true })).peek(ref({ field: 1 })), 1);
  const open = await pair(t, api(), { ...TCP, properties: true });
  await set(open.remote, 'level', 2);
  assert.deepEqual([await open.remote.level, await open.remote.users.find()], [2, 'found']);
  await assert.rejects(open.remote.echo.constructor('return 1'), { code: 'ERR_NO_SUCH_MEMBER' });
});

test('lists of methods and properties admit only what they name', async (t) => {
  const { remote } = await pair(t, api(), { methods: ['echo', 'users.find'], properties: ['level'] });
  assert.deepEqual([await remote.echo(1), await remote.users.find(), await remote.level], [1, 'found', 1]);
  for (const attempt of [() => remote.handle(), () => remote.users.drop(), () => remote.token, () => remote.bytes]) {
    await assert.rejects(async () => attempt(), DENIED);
  }
  const readable = await pair(t, api(), { methods: ['echo'], properties: true });
  await assert.rejects(async () => readable.remote.users.drop, { code: 'ERR_UNSENDABLE' });
});

test('a message that is too large or too deep fails its call alone', async (t) => {
  const { remote } = await pair(t, api(), { ...TCP, maxMessageBytes: 8192 });
  await assert.rejects(remote.echo(Buffer.alloc(9000)), LIMIT);
  await assert.rejects(remote.bytes(9000), LIMIT);
  assert.equal((await remote.bytes(8000)).length, 8000);

  const { remote: standard } = await pair(t, api(), TCP);
  await assert.rejects(standard.bytes(32 * 2 ** 20 + 1), { ...LIMIT, message: /33554432/ });
  const nested = (depth) => Array.from({ length: depth }).reduce((inner) => [inner], 0);
  await assert.rejects(standard.echo(nested(1001)), LIMIT);
  assert.equal(JSON.stringify(await standard.echo(nested(1000))), JSON.stringify(nested(1000)));
});

test('calls and references are limited for each client', async (t) => {
  const gate = deferred();
  const { server, remote } = await pair(t, { ...api(), slow: () => gate.promise }, { maxCalls: 2, maxReferences: 2 });
  const other = await connected(t, server);
  const slow = [remote.slow(), remote.slow()];
  await assert.rejects(remote.slow(), LIMIT);
  assert.equal(await other.echo(1), 1);
  gate.resolve(1);
  assert.deepEqual(await Promise.all(slow), [1, 1]);

  const held = [await remote.handle(), await remote.handle()];
  await assert.rejects(remote.handle(), LIMIT);
  release(await other.handle());
  held.forEach(release);
  release(await remote.handle());
  await assertNothingLeft(remote);
});
