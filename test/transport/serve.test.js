import assert from 'node:assert/strict';
import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { connect, pool, serve, spawn } from 'forkline';
import { certificate } from '../support/certificates.js';
import { startNode } from '../support/processes.js';
import { connected, pair, SECRET, served, TCP } from '../support/servers.js';
import { assertNothingLeft } from '../support/tables.js';
import { deferred } from '../support/wait.js';

const identity = certificate('server');
const api = {
  echo: (value) => value,
  apply: (callback) => callback(20),
  counter: () => ({ next: () => 1 }),
  *count() {
    yield* [1, 2, 3];
  },
};

for (const uri of [
  undefined,
  'tcp://127.0.0.1:0',
  'tcp://[::1]:0',
  'tls://127.0.0.1:0',
  'tls://[::1]:0',
  'tls://localhost:0',
]) {
  test(`values, callbacks, references and streams cross ${uri ?? 'a temp socket'}`, async (t) => {
    const secure = uri?.startsWith('tls');
    const server = await served(t, api, { uri, secret: SECRET, tls: secure ? identity : undefined });
    const remote = await connected(t, server, {
      secret: Buffer.from(SECRET),
      tls: secure ? { ca: identity.cert } : undefined,
    });
    const large = Buffer.alloc(3_000_000, 'abc');
    assert.deepEqual(await remote.echo({ large }), { large });
    assert.equal(await remote.apply((value) => value + 1), 21);
    assert.equal(await (await remote.counter()).next(), 1);
    const items = [];
    for await (const item of remote.count()) items.push(item);
    assert.deepEqual(items, [1, 2, 3]);
    await assertNothingLeft(remote);
  });
}

test('the default socket is in a private folder, which goes with the server', async () => {
  const server = await serve(api);
  const folder = dirname(server.uri.slice('unix://'.length));
  assert.equal(statSync(folder).mode & 0o777, 0o700);
  await Promise.all([server.close(), server[Symbol.asyncDispose]()]);
  assert.equal(existsSync(folder), false);
  await assert.rejects(connect(server.uri), { code: 'ERR_DISCONNECTED', message: /server is running/ });
});

test('bad options are refused by name, and a port in use is reported', async (t) => {
  for (const [options, message] of [
    [{ uri: TCP.uri }, /"secret".*not encrypted/],
    [{ ...TCP, secret: '' }, /"secret"/],
    [{ ...TCP, tls: identity }, /tls:\/\//],
    [{ ...TCP, uri: 'tls://127.0.0.1:0' }, /key and cert/],
    [{ uri: 'tls://127.0.0.1:0', tls: { ...identity, requestCert: true } }, /"secret"/],
    [{ uri: 'tls://127.0.0.1:0', tls: { ...identity, ca: [], requestCert: true } }, /"secret"/],
    [{ ...TCP, uri: 'tls://127.0.0.1:0', tls: { key: 'no key', cert: 'no cert' } }, /"tls"/],
    [{ allow: ['127.0.0.1'] }, /"allow"/],
    [{ maxCalls: 0 }, /"maxCalls"/],
    [{ port: 1 }, /"port"/],
  ]) {
    await assert.rejects(served(t, api, options), { code: 'ERR_INVALID_OPTION', message });
  }
  await assert.rejects(serve(Promise.resolve(api)), { code: 'ERR_INVALID_OPTION' });
  const { uri } = await served(t, api, TCP);
  await assert.rejects(serve(api, { ...TCP, uri }), { code: 'EADDRINUSE' });
  await assert.rejects(connect(uri), { code: 'ERR_INVALID_OPTION', message: /"secret"/ });
  await assert.rejects(connect(uri.replace('tcp', 'tls'), { secret: SECRET, tls: { key: 'no key' } }), {
    code: 'ERR_INVALID_OPTION',
    message: /"tls"/,
  });
});

test('close finishes the calls under way, and refuses new ones', async (t) => {
  const gate = deferred();
  const { server, remote } = await pair(t, { ...api, slow: () => gate.promise }, TCP);
  const slow = remote.slow();
  await remote.echo();
  const closed = server.close();
  await assert.rejects(remote.echo(), { code: 'ERR_SHUT_DOWN' });
  await assert.rejects(connect(server.uri, { secret: SECRET }), { code: 'ERR_DISCONNECTED' });
  gate.resolve('done');
  assert.equal(await slow, 'done');
  await closed;
  await assert.rejects(remote.echo(), { code: 'ERR_DISCONNECTED' });
});

test('close gives up on a call after the grace, and ends a stream at its finally', async (t) => {
  const stuck = await pair(t, { ...api, never: () => new Promise(() => {}) });
  const failed = assert.rejects(stuck.remote.never(), { code: 'ERR_DISCONNECTED', method: 'never' });
  await stuck.remote.echo();
  await stuck.server.close({ grace: 10 });
  await failed;

  let cleaned = false;
  const { server, remote } = await pair(t, {
    *endless() {
      try {
        for (;;) yield 1;
      } finally {
        cleaned = true;
      }
    },
  });
  const stream = await remote.endless();
  await stream.next();
  await server.close();
  assert.equal(cleaned, true);
  await assert.rejects(
    async () => {
      for await (const _ of stream);
    },
    { code: /ERR_SHUT_DOWN|ERR_DISCONNECTED/ },
  );
});

test("a worker's object is served over TCP, and its own socket takes another process", async (t) => {
  const worker = await spawn(() => ({ hidden: 1, pid: () => process.pid, apply: (callback) => callback(1) }));
  t.after(() => worker.shutdown());
  const { remote } = await pair(t, worker.object, TCP);
  assert.equal(await remote.pid(), worker.pid);
  assert.equal(await remote.apply((value) => value + 1), 2);
  await assert.rejects(async () => remote.hidden, { code: 'ERR_DENIED' });

  const script = `const { object } = await (await import('forkline')).connect(process.argv[1]); console.log(await object.pid());`;
  const { code, stdout } = await startNode(t, ['--input-type=module', '-e', script, worker.uri]).ended;
  assert.deepEqual([code, Number(stdout)], [0, worker.pid]);
  await worker.shutdown();
  await assert.rejects(remote.pid(), { code: 'ERR_SHUT_DOWN' });
});

for (const [name, start] of Object.entries({ worker: spawn, pool })) {
  test(`serving a ${name} serves its object, and none of its controls`, async (t) => {
    const handle = await start(() => ({ add: (a, b) => a + b }));
    t.after(() => handle.shutdown());
    const server = await serve(handle);
    t.after(() => server.close());
    const client = await connect(server.uri);
    t.after(() => client.close());
    await assert.rejects(client.object.shutdown(), { code: 'ERR_NO_SUCH_MEMBER' });
    assert.equal(await client.object.add(40, 2), 42);
  });
}
