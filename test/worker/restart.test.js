import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { connect, spawn } from 'forkline';
import { runParent } from '../support/parents.js';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { deferred, until } from '../support/wait.js';

const { keep, objectOf } = tidyAfterEach();
const EXITED = { code: 'ERR_WORKER_EXITED' };

class Mortal {
  count = 0;
  constructor(poison) {
    if (poison && require('node:fs').existsSync(poison)) throw new RangeError('poisoned');
  }
  next = () => ++this.count;
  pid = () => process.pid;
  die(log) {
    if (log) require('node:fs').appendFileSync(log, 'ran');
    process.exit(7);
  }
}

const die = (object) => assert.rejects(object.die(), EXITED);

test('calls under way reject and are not sent again, and new ones wait in order', async (t) => {
  const log = `${tempFolder(t)}/log`;
  const exits = [];
  const worker = await keep(spawn(Mortal, { restart: true, onExit: (status) => exits.push(status.code) }));
  const { object, pid, uri } = worker;
  const lost = { ...EXITED, pid, exitCode: 7 };
  await Promise.all([assert.rejects(object.die(log), lost), assert.rejects(object.next(), lost)]);
  assert.deepEqual(await Promise.all([object.next(), object.next()]), [1, 2]);
  assert.equal(readFileSync(log, 'utf8'), 'ran');
  assert.notEqual(worker.pid, pid);
  assert.deepEqual([worker.pid, worker.uri, worker.status], [await object.pid(), uri, undefined]);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  assert.deepEqual(exits, [7, 0]);
});

test('another worker and a client with reconnect reach the new child', async (t) => {
  const worker = await keep(spawn(Mortal, { restart: true }));
  const holder = await objectOf(spawn((other) => ({ ask: () => other.pid() }), { args: [worker.object] }));
  const client = await connect(worker.uri, { reconnect: true });
  t.after(() => client.close());
  const ask = () => Promise.all([holder.ask(), client.object.pid()]);
  assert.deepEqual(await ask(), [worker.pid, worker.pid]);
  await die(worker.object);
  const pid = await worker.object.pid();
  assert.deepEqual(await ask(), [pid, pid]);
});

test('a callback in args works in every child', async () => {
  let starts = 0;
  const source = async (hello) => ({ start: await hello(), die: () => process.exit(1) });
  const object = await objectOf(spawn(source, { args: [() => ++starts], restart: true }));
  await die(object);
  assert.equal(await object.start, 2);
});

test('past max it is given up', async () => {
  const worker = await keep(spawn(Mortal, { restart: { max: 2 } }));
  for (let death = 0; death < 3; death++) await die(worker.object);
  assert.deepEqual(await worker.wait(), { code: 7, signal: null });
  await assert.rejects(worker.object.next(), { ...EXITED, message: /given up/, pid: worker.pid, exitCode: 7 });
});

test('deaths outside the window do not count', async () => {
  const object = await objectOf(spawn(Mortal, { restart: { max: 1, within: 1 } }));
  for (let death = 0; death < 3; death++) await die(object);
  assert.equal(await object.next(), 1);
});

for (const within of [60_000, 1]) {
  test(`a source that no longer loads is given up with its own error, with within: ${within}`, async (t) => {
    const poison = `${tempFolder(t)}/poison`;
    let exits = 0;
    const worker = await keep(spawn(Mortal, { args: [poison], restart: { max: 2, within }, onExit: () => exits++ }));
    writeFileSync(poison, '');
    await die(worker.object);
    await assert.rejects(
      worker.object.next(),
      ({ code, cause }) => code === EXITED.code && cause instanceof RangeError,
    );
    await worker.wait();
    assert.equal(exits, 3);
  });
}

test('a call waits through a restart that fails', async (t) => {
  const poison = `${tempFolder(t)}/poison`;
  let exits = 0;
  const onExit = () => ++exits === 2 && rmSync(poison);
  const object = await objectOf(spawn(Mortal, { args: [poison], restart: true, onExit }));
  writeFileSync(poison, '');
  await die(object);
  assert.deepEqual([await object.next(), exits], [1, 2]);
});

test('a first start that fails is not repeated', async () => {
  let exits = 0;
  await assert.rejects(spawn(Mortal, { args: ['/'], restart: true, onExit: () => exits++ }), /poisoned/);
  assert.equal(exits, 1);
});

test('a shutdown while resting starts no other child', async () => {
  const worker = await keep(spawn(Mortal, { restart: true }));
  const { pid } = worker;
  await die(worker.object);
  const waiting = assert.rejects(worker.object.next(), { code: 'ERR_SHUT_DOWN' });
  assert.deepEqual([await worker.shutdown(), worker.pid], [{ code: 7, signal: null }, pid]);
  await waiting;
});

test('a shutdown while the next child loads ends that child', async () => {
  let starts = 0;
  const hello = () => (++starts === 1 ? undefined : deferred().promise);
  const source = (hello) => hello().then(() => ({ die: () => process.exit(1) }));
  const worker = await keep(spawn(source, { args: [hello], restart: true }));
  await die(worker.object);
  const waiting = assert.rejects(worker.object.die(), { code: 'ERR_SHUT_DOWN' });
  await until(() => starts === 2, 'the second start');
  await Promise.all([worker.shutdown(), waiting]);
  assert.equal(starts, 2);
});

test('a waiting call keeps the parent running, and an idle or resting worker does not', async (t) => {
  const { code, said, files } = await runParent(t, async ({ spawn, say }) => {
    const source = () => ({ one: () => 1, die: () => process.exit(1) });
    const options = { restart: true, healthCheck: { interval: 10 } };
    const [idle, resting] = await Promise.all([spawn(source, options), spawn(source, options)]);
    await idle.object.die().catch(() => {});
    say(await idle.object.one());
    await resting.object.die().catch(() => {});
  });
  assert.deepEqual({ code, said, files }, { code: 0, said: [1], files: [] });
});
