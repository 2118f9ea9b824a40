// The memory of a large copy is used again once it has been written. Each test sends other buffers of the same size
// at the moment when a copy that was given up too early would be overwritten.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pool, spawn } from 'forkline';
import { certificate } from '../support/certificates.js';
import { connected, SECRET, served } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();
const SIZE = 1024 * 1024;
const FILLS = Array.from({ length: 24 }, (_, index) => index + 1);
const filled = (fill, size = SIZE) => Buffer.alloc(size, fill);

function subject(first) {
  const fillOf = (bytes) => (bytes.equals(Buffer.alloc(bytes.length, bytes[0])) ? bytes[0] : 'mixed');
  return {
    fillOf,
    first: () => fillOf(first),
    echo: (value) => value,
    die: () => process.exit(1),
    forward: (target, bytes) => target.echo(bytes),
    fillOrDie: async (bytes, mustDie) => ((await mustDie()) ? process.exit(1) : fillOf(bytes)),
    async slowFill(bytes) {
      if (bytes[0] % 8 === 0) await new Promise((resolve) => setTimeout(resolve, 25));
      return fillOf(bytes);
    },
    async *chunks(fills, size) {
      for (const fill of fills) yield Buffer.alloc(size, fill);
    },
  };
}
const { fillOf } = subject();

/** Overlapping calls, so that copies are taken while earlier ones still wait to be written. */
async function assertEchoes(echo) {
  const lane = async (fills) => {
    for (const fill of fills) assert.equal(fillOf(await echo(filled(fill))), fill);
  };
  await Promise.all([0, 1, 2, 3].map((number) => lane(FILLS.filter((fill) => fill % 4 === number))));
}

test('large buffers that wait for a full socket keep their bytes', async () => {
  const remote = await objectOf(spawn(subject));
  await assertEchoes(remote.echo);
  const seen = [];
  for await (const chunk of remote.chunks(FILLS, SIZE)) seen.push(fillOf(chunk));
  assert.deepEqual(seen, FILLS);
});

test('a buffer that has arrived is not changed by later traffic', async () => {
  const remote = await objectOf(spawn(subject));
  const results = [];
  for (const fill of FILLS) results.push(await remote.echo(filled(fill, 20_000 + fill * 5000)));
  assert.deepEqual(results.map(fillOf), FILLS);
});

test('a retry sends the bytes of the first attempt', async () => {
  const other = await objectOf(spawn(subject));
  const { object } = await keep(pool(subject, { size: 1, retries: 2 }));
  let attempts = 0;
  const mustDie = async () => {
    await assertEchoes(other.echo);
    return ++attempts < 3;
  };
  assert.equal(await object.fillOrDie(filled(200), mustDie), 200);
  assert.equal(attempts, 3);
});

test('items that a batch hands back are sent again with their own bytes', async () => {
  const workers = await keep(pool(subject, { size: 2 }));
  const fills = Array.from({ length: 120 }, (_, index) => index + 1);
  function* items() {
    for (const fill of fills) yield filled(fill, 20_000);
  }
  const seen = [];
  for await (const fill of workers.map('slowFill', items())) seen.push(fill);
  assert.deepEqual(seen, fills);
});

for (const [name, start] of Object.entries({
  'a restarted worker': (args) => spawn(subject, { args, restart: true }),
  "a pool's next worker": (args) => pool(subject, { args, size: 1 }),
})) {
  test(`${name} gets the first one's args`, async () => {
    const remote = await objectOf(start([filled(200)]));
    await assertEchoes(remote.echo);
    await assert.rejects(remote.die(), { code: 'ERR_WORKER_EXITED' });
    assert.equal(await remote.first(), 200);
  });
}

test('large buffers are relayed through a parent, and through a server on each kind of socket', async (t) => {
  const { object } = await keep(pool(subject, { size: 2 }));
  const caller = await objectOf(spawn(subject));
  await assertEchoes((bytes) => caller.forward(object, bytes));

  const tls = certificate('localhost');
  for (const [options, client] of [
    [{ uri: 'tcp://127.0.0.1:0' }, {}],
    [{ uri: 'tls://127.0.0.1:0', tls }, { tls: { ca: tls.cert } }],
    [{}, {}],
  ]) {
    const server = await served(t, object, { ...options, secret: SECRET });
    await assertEchoes((await connected(t, server, { ...client, secret: SECRET })).echo);
    await server.close();
  }
});
