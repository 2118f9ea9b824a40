import assert from 'node:assert/strict';
import { test } from 'node:test';
import { configure, serve } from 'forkline';
import { connectSpace, createSpace, match } from 'forkline/space';
import { runParent } from '../support/parents.js';
import { isRunning, kill } from '../support/processes.js';
import { join, open, roundTrip, STORES, startClient, writeAll } from './support.js';

const secret = 'a secret for this test only';
const listen = { uri: 'tcp://127.0.0.1:0', secret };

test('listen serves the space over TCP to those who have the secret', async (t) => {
  const space = await open(t, { listen });
  assert.match(space.uri, /^tcp:\/\/127\.0\.0\.1:[1-9]/);
  await assert.rejects(connectSpace(space.uri, { secret: 'another secret altogether' }), { code: 'ERR_DENIED' });
  const client = await join(t, space, { secret });
  assert.equal(client.pid, space.pid);
  const watch = client.watch(['pong', Number]);
  const answering = client.transaction(async (tx) => tx.write(['pong', (await tx.take(['ping', Number]))[1]]));
  await space.write(['ping', 1]);
  await answering;
  assert.deepEqual((await watch.next()).value.tuple, ['pong', 1]);
  assert.deepEqual(await client.take(match.any), ['pong', 1]);
});

test('bad options and addresses are refused', async (t) => {
  await assert.rejects(createSpace({ folder: '.' }), { code: 'ERR_INVALID_OPTION', message: /folder/ });
  await assert.rejects(createSpace({ listen: { uri: listen.uri } }), { code: 'ERR_INVALID_OPTION', message: /secret/ });
  await assert.rejects(createSpace({ listen: { ...listen, maxCalls: 2 } }), {
    code: 'ERR_INVALID_OPTION',
    message: /maxCalls/,
  });
  const server = await serve({ other() {} });
  t.after(() => server.close());
  await assert.rejects(connectSpace(server.uri), { code: 'ERR_PROTOCOL', message: /not a space/ });
  await assert.rejects(connectSpace(server.uri, { properties: true }), { code: 'ERR_INVALID_OPTION' });
});

const waitsOf = (client) => [
  client.take(['never']),
  client.lease(['never']),
  client.watch(['never']).next(),
  client.transaction((tx) => tx.read(['never'])),
];

for (const [name, options, clientOptions] of [['a Unix socket'], ['TCP', { listen }, { secret }]]) {
  test(`the owner leaves by itself while clients wait on ${name}, and their calls reject`, async (t) => {
    const space = await open(t, options);
    const client = await join(t, space, clientOptions);
    await client.write(['lasting'], { ttl: 60_000 });
    // An owner that had to be killed after its grace would outlast this.
    const late = AbortSignal.timeout(3000);
    const refused = waitsOf(client).map((wait) => assert.rejects(wait, { code: /ERR_(SHUT_DOWN|DISCONNECTED)/ }));
    await roundTrip(client);
    await Promise.all([space.close(), ...refused]);
    assert.deepEqual([late.aborted, isRunning(space.pid)], [false, false]);
  });
}

test('every call settles when the owner is killed', async (t) => {
  const space = await open(t);
  const client = await join(t, space);
  const refused = [
    ...waitsOf(space).map((wait) => assert.rejects(wait, { code: 'ERR_WORKER_EXITED' })),
    ...waitsOf(client).map((wait) => assert.rejects(wait, { code: 'ERR_DISCONNECTED' })),
  ];
  await Promise.all([roundTrip(space), roundTrip(client)]);
  kill(space.pid);
  await Promise.all(refused);
  await assert.rejects(space.write([1]), { code: 'ERR_WORKER_EXITED' });
});

test('a take times out, and loses nothing, while the owner is stopped', async (t) => {
  const space = await open(t);
  await space.write(['job']);
  kill(space.pid, 'SIGSTOP');
  await assert.rejects(space.take(['job'], { timeout: 1 }), { code: 'ERR_TIMEOUT' }).finally(() => {
    kill(space.pid, 'SIGCONT');
  });
  assert.deepEqual(await space.readAll(match.any), [['job']]);
});

test('a waiting take keeps a client running, and an idle client ends', async (t) => {
  const space = await open(t);
  const client = startClient(t, space, async ({ space, say }) => {
    await space.take(['never'], { timeout: 1 }).catch(() => {});
    await space.write(['here'], { ephemeral: true });
    space.take(['job'], { timeout: 60_000 }).then(say);
    await space.tryRead(['job']);
    setImmediate(say, 'waiting');
  });
  await client.heard();
  const watch = space.watch(['here']);
  await space.write(['job']);
  assert.deepEqual(await client.heard(), ['job']);
  assert.equal((await client.ended).code, 0);
  assert.equal((await watch.next()).value.event, 'expire');
});

test('a low default for maxMessageBytes does not break batches', async (t) => {
  configure({ maxMessageBytes: 4096 });
  t.after(() => configure({ maxMessageBytes: undefined }));
  const space = await open(t);
  const tuples = Array.from({ length: 100 }, (_, n) => [String(n).repeat(100)]);
  await writeAll(space, tuples);
  assert.deepEqual(await Promise.all(tuples.map(() => space.take([String]))), tuples);
});

test('a space that is left open does not keep its creator running', async (t) => {
  const { code, said, files } = await runParent(t, async ({ say }) => {
    const space = await (await import('forkline/space')).createSpace();
    await Promise.all([space.take([1]), space.write([1]), space.write([2], { ttl: 60_000 })]);
    say(space.pid);
  });
  assert.deepEqual([code, isRunning(said[0]), files], [0, false, []]);
});

for (const [store, optionsFor] of Object.entries(STORES)) {
  test(`${store}: a tuple stays taken when its taker ends at once`, async (t) => {
    const space = await open(t, optionsFor(t));
    const taker = async ({ space }, ending, when) => {
      await space.write(['here'], { ephemeral: true });
      // A burst, after which messages wait to share a write.
      for (let n = 0; n < 3000; n++) space.pulse([n]);
      await space.pulse([0]);
      const taking = space.take(['job']);
      if (when === 'waiting') space.write(['job']);
      if (when === 'congested') space.pulse([Buffer.alloc(8 * 1024 * 1024)]);
      await taking;
      if (ending === 'exit') process.exit();
      process.kill(process.pid, 'SIGKILL');
    };
    for (const ending of ['exit', 'kill']) {
      for (const when of ['at once', 'waiting', 'congested']) {
        if (when !== 'waiting') await space.write(['job']);
        const watch = space.watch(['here']);
        startClient(t, space, taker, ending, when);
        for await (const { event } of watch) if (event === 'expire') break;
        assert.deepEqual(await space.readAll(match.any), [], `${ending}, ${when}`);
      }
    }
  });

  test(`${store}: a tuple returns when its taker dies before reading it`, async (t) => {
    const space = await open(t, optionsFor(t));
    const client = startClient(t, space, async ({ space, say }) => {
      space.take(['job']);
      await space.tryRead(['job']);
      say('waiting');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    });
    await client.heard();
    await space.write(['job']);
    assert.equal(await space.tryRead(['job']), undefined);
    kill(client.pid);
    assert.deepEqual(await space.take(['job']), ['job']);
  });
}
