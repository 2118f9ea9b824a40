import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'forkline';
import { certificate } from '../support/certificates.js';
import { startNode, tempFolder } from '../support/processes.js';
import { connected, localUri, plainServer, portOf, SECRET, served, TCP } from '../support/servers.js';
import { deferred } from '../support/wait.js';

const secret = SECRET;
const version = (number) => ({ version: () => number, never: () => new Promise(() => {}), lend: () => () => number });

/** Closes a server, and resolves once the client has noticed. */
async function stop(server, remote) {
  const lost = assert.rejects(remote.never(), { code: 'ERR_DISCONNECTED' });
  await remote.version();
  await server.close({ grace: 0 });
  await lost;
}

test('closing a client fails its calls', async (t) => {
  const { uri } = await served(t, version(1));
  for (const reconnect of [false, true]) {
    const client = await connect(uri, { reconnect });
    const failed = assert.rejects(client.object.never(), { code: 'ERR_DISCONNECTED' });
    await Promise.all([client.close(), client[Symbol.asyncDispose](), failed]);
    await assert.rejects(client.object.version(), { code: 'ERR_DISCONNECTED', message: /has been closed/ });
  }
});

test('connect gives up on a server that is silent or is not forkline', async (t) => {
  const silent = await plainServer(t, () => {});
  await assert.rejects(connect(silent.uri, { secret, timeout: 20 }), { code: 'ERR_TIMEOUT' });
  const controller = new AbortController();
  const aborting = await plainServer(t, () => controller.abort('enough'));
  await assert.rejects(connect(aborting.uri, { secret, signal: controller.signal }), (reason) => reason === 'enough');
  const other = await plainServer(t, (socket) => socket.write('220 ready\r\n'));
  await assert.rejects(connect(other.uri, { secret }), { code: 'ERR_PROTOCOL' });
});

for (const reconnect of [false, true]) {
  test(`a call or a lent callback keeps a client running, and nothing else (reconnect: ${reconnect})`, async (t) => {
    const lent = deferred();
    const server = await served(t, { slow: () => sleep(50, 'slow'), listen: lent.resolve });
    const script = `const { object } = await (await import('forkline')).connect(process.argv[1], { reconnect: ${reconnect} });
      console.log(await object.slow());
      await object.listen(() => 'heard');
      console.log('idle');`;
    const client = startNode(t, ['--input-type=module', '-e', script, server.uri]);
    assert.deepEqual([await client.line(), await client.line()], ['slow', 'idle']);
    const callback = await lent.promise;
    assert.equal(await callback(), 'heard');
    callback[Symbol.dispose]();
    assert.equal((await client.ended).code, 0);
  });
}

test('with reconnect the object outlives a restart, and its references do not', async (t) => {
  for (const uri of [TCP.uri, localUri(t)]) {
    const first = await served(t, version(1), { uri, secret });
    const remote = await connected(t, first, { secret, reconnect: true });
    const lent = await remote.lend();
    await stop(first, remote);
    const waiting = remote.version();
    await served(t, version(2), { uri: first.uri, secret });
    assert.equal(await waiting, 2);
    await assert.rejects(lent(), { code: 'ERR_DISCONNECTED' });
  }
});

test('reconnect gives up after its timeout or a refusal, and tries again for the next call', async (t) => {
  const uri = localUri(t);
  const first = await served(t, version(1), { uri, secret });
  const remote = await connected(t, first, { secret, reconnect: { timeout: 30 } });
  await stop(first, remote);
  await assert.rejects(remote.version(), { code: 'ERR_DISCONNECTED' });
  const stranger = await served(t, version(2), { uri, secret: 'another' });
  await assert.rejects(remote.version(), { code: 'ERR_DENIED' });
  await stranger.close();
  await served(t, version(3), { uri, secret });
  assert.equal(await remote.version(), 3);
});

test("reconnect's timeout holds against a server that accepts and stays silent", async (t) => {
  const path = `${tempFolder(t)}/s`;
  const first = await served(t, version(1), { uri: `unix://${path}` });
  const remote = await connected(t, first, { timeout: Infinity, reconnect: { timeout: 30 } });
  await stop(first, remote);
  await plainServer(t, () => {}, path);
  await assert.rejects(remote.version(), { code: 'ERR_DISCONNECTED' });
});

test('a TLS handshake that is cut off is a lost connection, which reconnect may try again', async (t) => {
  const cutting = await plainServer(t, (socket) => socket.once('data', () => socket.destroy()));
  const tls = { ca: certificate('server').cert };
  await assert.rejects(connect(`tls://127.0.0.1:${portOf(cutting)}`, { secret, tls }), { code: 'ERR_DISCONNECTED' });
});
