import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, serve } from 'forkline';
import { startNode } from '../support/processes.js';
import { connected, relayTo, SECRET, served, TCP } from '../support/servers.js';
import { block, deferred } from '../support/wait.js';

const heartbeat = { interval: 50, timeout: 400 };
const client = { secret: SECRET, heartbeat };
const api = { hello: () => 'hello', sleep };

test("a client's calls reject once its link has gone silent, and with reconnect the next gets through", async (t) => {
  const relay = await relayTo(t, await served(t, api, TCP));
  const remote = await connected(t, relay, { ...client, reconnect: true });
  assert.equal(await remote.hello(), 'hello');
  relay.stall();
  const calls = [remote.hello(), remote.hello(Buffer.alloc(20_000_000))];
  for (const call of calls) await assert.rejects(call, { code: 'ERR_DISCONNECTED', message: /heartbeat/ });
  assert.equal(await remote.hello(), 'hello');
});

test('a server lets go of a client that has gone silent', async (t) => {
  const held = deferred();
  const relay = await relayTo(t, await served(t, { hold: held.resolve }, { ...TCP, heartbeat }));
  const { signal } = new AbortController();
  await (await connected(t, relay, { secret: SECRET })).hold(signal);
  const aborted = once(await held.promise, 'abort');
  relay.stall();
  await aborted;
  assert.match((await held.promise).reason.message, /heartbeat/);
  assert.equal(signal.aborted, false);
});

test('a slow call, a full table of calls and a block of our own end no link', async (t) => {
  const server = await served(t, { ...api, back: (call) => call() }, { ...TCP, heartbeat, maxCalls: 1 });
  const remote = await connected(t, server, client);
  assert.equal(await remote.back(() => sleep(1000, 'slept')), 'slept');
  const call = remote.sleep(100, 'slept');
  block(1000);
  assert.equal(await call, 'slept');
});

test('a heartbeat keeps no process running', async (t) => {
  const server = await served(t, api, TCP);
  const script = `await (await import('forkline')).connect('${server.uri}', ${JSON.stringify(client)})`;
  assert.equal((await startNode(t, ['--input-type=module', '-e', script]).ended).code, 0);
});

test('a bad heartbeat is refused by name', async () => {
  for (const bad of [0, -1, '5s', { interval: 0 }, { every: 1 }]) {
    const refusal = { code: 'ERR_INVALID_OPTION', message: /heartbeat/ };
    await assert.rejects(serve(api, { heartbeat: bad }), refusal);
    await assert.rejects(connect('tcp://127.0.0.1:1', { heartbeat: bad }), refusal);
  }
});

test('a long message on a slow link is no silence, though its sender cannot get a ping through', async (t) => {
  const server = await served(t, { size: (bytes) => bytes.length }, TCP);
  const relay = createServer(async (near) => {
    const far = createConnection(new URL(server.uri).port, '127.0.0.1');
    for (const socket of [near, far]) t.after(() => socket.on('error', () => {}).destroy());
    far.pipe(near);
    near.on('data', async (chunk) => {
      near.pause();
      for (let at = 0; at < chunk.length; at += 1000) await sleep(20, far.write(chunk.subarray(at, at + 1000)));
      near.resume();
    });
  }).listen(0, '127.0.0.1');
  t.after(() => relay.close());
  await once(relay, 'listening');
  const slow = { uri: `tcp://127.0.0.1:${relay.address().port}` };
  const remote = await connected(t, slow, { secret: SECRET, heartbeat: { interval: 100, timeout: 1000 } });
  assert.equal(await remote.size(Buffer.alloc(150_000)), 150_000);
});
