import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, spawn } from 'forkline';
import { kill, startNode } from '../../support/processes.js';
import { share } from '../../support/shared-worker.js';
import { assertNothingLeft } from '../../support/tables.js';
import { deferred } from '../../support/wait.js';

async function account() {
  const { setImmediate: turn } = await import('node:timers/promises');
  const { collect } = await import('../../support/gc.js');
  let balance = 0;
  async function increment() {
    const read = balance;
    await turn();
    balance = read + 1;
    return balance;
  }
  return {
    collect,
    increment,
    teller: () => ({ increment }),
    hold: (callback) => callback(),
    fail: () => turn().then(() => Promise.reject(new Error('failed'))),
    takeBalance() {
      const taken = balance;
      balance = 0;
      return taken;
    },
  };
}
const worker = await spawn(account, { threadsafe: true });
const object = share(worker);

function startClient(t, body) {
  const program = `
    import { connect } from 'forkline';
    const client = await connect(${JSON.stringify(worker.uri)});
    const { object } = client;
    ${body};
    await client.close();`;
  return startNode(t, ['--input-type=module', '-e', program]);
}

test('1,000 increments from three client processes give exactly 1,000', async (t) => {
  const clients = [333, 333, 334].map((length) =>
    startClient(
      t,
      `console.log('ready');
      for await (const _ of process.stdin);
      await Promise.all(Array.from({ length: ${length} }, () => object.increment()))`,
    ),
  );
  await Promise.all(clients.map((client) => client.line()));
  for (const { child } of clients) child.stdin.end();
  for (const { ended } of clients) assert.equal((await ended).stderr, '');
  assert.equal(await object.takeBalance(), 1000);
});

test('without the option, calls interleave', async (t) => {
  const loose = await spawn(account);
  t.after(() => loose.shutdown());
  const gate = deferred();
  const held = loose.object.hold(() => gate.promise);
  assert.equal(await loose.object.increment(), 1);
  gate.resolve();
  await held;
  await assertNothingLeft(loose.object, loose.object.collect);
});

test('calls on the object and on its references run in arrival order, past a failure', async () => {
  const teller = await object.teller();
  const failure = assert.rejects(object.fail(), /failed/);
  const results = await Promise.all(Array.from({ length: 100 }, (_, n) => (n % 2 ? teller : object).increment()));
  assert.deepEqual(
    results,
    Array.from({ length: 100 }, (_, n) => n + 1),
  );
  await failure;
  assert.equal(await object.takeBalance(), 100);
});

test('a callback that calls back in proceeds, while other calls of the same process wait', async () => {
  const [entered, queued] = [deferred(), deferred()];
  const held = object.hold(async () => {
    entered.resolve();
    await queued.promise;
    return object.hold(() => object.increment());
  });
  await entered.promise;
  const outsider = object.increment();
  queued.resolve();
  assert.deepEqual([await held, await outsider, await object.takeBalance()], [1, 2, 2]);
});

test('a callback can call back in from a client process, and over another connection', async (t) => {
  const client = startClient(t, 'console.log(await object.hold(() => object.increment()))');
  assert.equal(await client.line(), '1');
  await client.ended;
  const other = await connect(worker.uri);
  t.after(() => other.close());
  assert.equal(await object.hold(() => other.object.takeBalance()), 1);
});

test('a client that dies inside its call does not keep the lock, and its waiting calls do not run', async (t) => {
  const client = startClient(
    t,
    `await Promise.all([object.hold(() => new Promise(() => console.log('inside'))), object.increment()])`,
  );
  assert.equal(await client.line(), 'inside');
  const waiting = object.takeBalance();
  kill(client.pid);
  assert.equal(await waiting, 0);
  await client.ended;
});
