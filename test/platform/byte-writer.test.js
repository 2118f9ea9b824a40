// In each test the caller is blocked while the other side answers and goes, and then writes before it reads.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, pool, spawn } from 'forkline';
import { certificate } from '../support/certificates.js';
import { SECRET, TCP } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';
import { block } from '../support/wait.js';

const { keep } = tidyAfterEach();
const identity = certificate('localhost');
/** One that a socket takes at once, one that TCP holds on the sender's side, and one that has to wait for its reader. */
const SIZES = [10, 400_000, 20_000_000];

async function subject(options) {
  const ways = {
    close: () => server.close(),
    exit: () => process.exit(0),
    crash: () => JSON.parse('{'),
    signal: () => process.kill(process.pid, 'SIGTERM'),
    stay() {},
  };
  const api = {
    answerAnd(way, size) {
      setImmediate(ways[way]);
      return Buffer.alloc(size, 7);
    },
    open: () => ({ read() {} }),
  };
  const server = options && (await (await import('forkline')).serve(api, options));
  return { ...api, uri: server?.uri };
}

async function assertDelivered(object, way, size, { meanwhile, busyMs = 300 } = {}) {
  const reference = await object.open();
  const answer = object.answerAnd(way, size);
  await meanwhile?.();
  block(busyMs);
  reference.read().catch(() => {});
  assert.ok((await answer).equals(Buffer.alloc(size, 7)), `${size} bytes`);
}

for (const [name, options, client] of [
  ['Unix', {}, {}],
  ['TCP', TCP, { secret: SECRET }],
  ['TLS', { uri: 'tls://127.0.0.1:0', secret: SECRET, tls: identity }, { secret: SECRET, tls: { ca: identity.cert } }],
]) {
  test(`an answer outlasts the close of a ${name} server`, async () => {
    for (const size of SIZES) {
      const host = await keep(spawn(subject, { args: [options] }));
      const { object } = await connect(await host.object.uri, client);
      await assertDelivered(object, 'close', size, { busyMs: size === SIZES[2] ? 1200 : 300 });
    }
  });
}

for (const way of ['exit', 'crash', 'signal']) {
  test(`an answer outlasts its worker's end by ${way}`, async () => {
    for (const size of SIZES)
      await assertDelivered((await keep(spawn(subject, { stdio: 'ignore' }))).object, way, size);
  });
}

for (const start of [spawn, pool]) {
  test(`an answer outlasts a shutdown whose grace passes while the caller is busy, with ${start.name}`, async () => {
    for (const size of SIZES) {
      const host = await keep(start(subject, { grace: 800 }));
      const meanwhile = () => void host.shutdown();
      await assertDelivered(host.object, 'stay', size, { meanwhile, busyMs: size === SIZES[2] ? 900 : 300 });
    }
  });
}

test("an answer to a worker's client outlasts the worker's shutdown", async () => {
  for (const size of SIZES) {
    const worker = await keep(spawn(subject));
    const { object } = await connect(worker.uri);
    const meanwhile = () => {
      block(100);
      void worker.shutdown();
    };
    await assertDelivered(object, 'stay', size, { meanwhile });
  }
});
