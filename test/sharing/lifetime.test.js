// Memory goes when no process holds it, and not before.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { afterEach, test } from 'node:test';
import { pool, sharedBuffer, spawn, sync } from 'forkline';
import { collect } from '../support/gc.js';
import { programFor, startParent, watchFamily } from '../support/parents.js';
import { kill, startNode } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';
import { buffersOf, descriptorsOf, SUBJECT } from './support.js';

const { keep, objectOf } = tidyAfterEach();
const MB = 2 ** 20;
const bytes = (byteLength) => new Uint8Array(sharedBuffer(byteLength));

async function freed(pid = process.pid) {
  await collect();
  const isFree = () => Object.values(buffersOf(pid)).every((count) => count === 0);
  await until(isFree, () => `${JSON.stringify(buffersOf(pid))} to go from ${pid}`);
}
afterEach(() => freed());

function assertBounded(...pids) {
  for (const pid of pids) {
    const { descriptors, bytes } = buffersOf(pid);
    assert.ok(descriptors < 400 && bytes < 400 * MB, `${pid} holds ${descriptors} buffers of ${bytes} bytes`);
  }
}

test('10,000 buffers that are made, sent and dropped use bounded memory and descriptors', async () => {
  const { object, pid } = await keep(spawn(SUBJECT));
  const before = descriptorsOf(pid).length;
  for (let round = 0; round < 10_000; round++) {
    const view = round % 2 ? bytes(64 * 1024).fill(round) : await object.make(64 * 1024, round);
    assert.equal(await object.first(view), round % 256);
    if (round % 500 === 0) assertBounded(process.pid, pid);
  }
  await freed(pid);
  // One socket remains for each direction.
  assert.ok(descriptorsOf(pid).length <= before + 2);
});

test('so do large ones in a loop that never lets the event loop turn', async () => {
  const { object, pid } = await keep(spawn(SUBJECT));
  for (let round = 0; round < 100; round++) {
    sync(object).first(bytes(16 * MB));
    assertBounded(process.pid, pid);
  }
});

test('a stream of buffers reads ahead by their size', async () => {
  const object = await objectOf(spawn(SUBJECT));
  const made = new Int32Array(sharedBuffer(4));
  let read = 0;
  for await (const _ of object.makeMany(30, 4 * MB, made)) assert.ok(Atomics.load(made, 0) <= ++read + 2);
  assert.equal(read, 30);
});

test('the memory stays while any process holds a view, and then goes from an idle worker too', async () => {
  const { object, pid } = await keep(spawn(SUBJECT));
  await object.keep(bytes(MB).fill(3).subarray(10));
  await freed();
  assert.deepEqual(buffersOf(pid), { descriptors: 1, bytes: MB });
  assert.equal((await object.take())[0], 3);
  await freed(pid);
});

test('a call that waits in the queue, or is retried, holds its buffer', async () => {
  const workers = await keep(
    pool(() => ({ wait: (go) => go(), read: (view) => (view[1]++ ? view[0] : process.exit(1)) }), {
      size: 1,
      retries: 1,
    }),
  );
  const blocking = workers.object.wait(async () => {
    await collect();
    // These make a sweep due.
    for (let round = 0; round < 200; round++) sharedBuffer(1);
  });
  assert.equal(await workers.object.read(Object.assign(bytes(2), [42])), 42);
  await blocking;
});

test('workers that are killed, recycled and reloaded while they hold buffers leave no descriptor', async () => {
  const workers = await keep(pool(SUBJECT, { size: 1, recycle: { calls: 70 }, socket: false }));
  const sockets = () => descriptorsOf().filter((link) => link.startsWith('socket')).length;
  const before = sockets();
  for (let call = 0; call < 150; call++) await workers.object.keep(await workers.object.make(MB, 1));
  await assert.rejects(workers.object.die(bytes(MB)), { code: 'ERR_WORKER_EXITED' });
  await workers.object.keep(bytes(MB));
  await workers.reload();
  await until(() => sockets() === before, 'the sockets to close');
});

test('when a whole family is killed, nothing is left in any file system', async (t) => {
  const before = readdirSync('/dev/shm');
  const parent = startParent(t, async ({ pool, sharedBuffer, say, stay }) => {
    const view = new Uint8Array(sharedBuffer(2 ** 24));
    const workers = await pool(() => ({ view }), { size: 2, socket: false });
    await workers.broadcast((object) => object.view.length);
    say('ready');
    stay();
  });
  await parent.heard();
  const { pids, gone } = watchFamily(t, parent);
  const links = [parent.pid, ...pids].flatMap(descriptorsOf).filter((link) => link.includes('memfd:forkline'));
  assert.deepEqual(links, new Array(3).fill('/memfd:forkline (deleted)'));
  for (const pid of [...pids, parent.pid]) kill(pid);
  await Promise.all([gone(), parent.ended]);
  assert.deepEqual(readdirSync('/dev/shm'), before);
});

test('a lack of descriptors, or a size that the system refuses, is ERR_LIMIT, and passes when buffers are dropped', async (t) => {
  const main = async ({ spawn, sharedBuffer, say }, byteLength) => {
    const { object } = await spawn(() => {
      const kept = [];
      return { keep: (buffer) => kept.push(buffer), clear: () => kept.splice(0).length };
    });
    const kept = [];
    try {
      for (;;) kept.push(sharedBuffer(byteLength));
    } catch (error) {
      say(error.code);
    }
    kept.length = 0;
    say(await object.keep(sharedBuffer(8)));
  };
  for (const [limit, byteLength] of [
    ['-n 200', 8],
    ['-f 1000', 2 ** 22],
  ]) {
    const args = ['-c', `ulimit ${limit}; exec "$@"`, 'sh', process.execPath, ...programFor(main, [byteLength])];
    const { stdout, stderr } = await startNode(t, args, { program: 'sh' }).ended;
    assert.equal(stdout, '"ERR_LIMIT"\n1\n', stderr);
  }
});

test('a child with no descriptor free fails the call, and takes later ones', async (t) => {
  const main = async ({ spawn, sharedBuffer, say }) => {
    const { object } = await spawn(async () => {
      const { openSync, closeSync } = await import('node:fs');
      const open = [];
      const fillUp = () => {
        try {
          for (;;) open.push(openSync('/dev/null'));
        } catch {}
      };
      return { first: (view) => view[0], fillUp, free: () => open.splice(0).map((fd) => closeSync(fd)) };
    });
    const send = (value) => object.first(new Uint8Array(sharedBuffer(1)).fill(value)).catch((error) => error.code);
    await send(1);
    await object.fillUp();
    const outcomes = new Set();
    for (let call = 0; call < 70; call++) outcomes.add(await object.fillUp().then(() => send(2)));
    await object.free();
    say([outcomes.has('ERR_LIMIT'), [...outcomes].every((each) => each === 2 || each === 'ERR_LIMIT'), await send(3)]);
  };
  const args = ['-c', 'ulimit -n 300; exec "$@"', 'sh', process.execPath, ...programFor(main)];
  const { stdout, stderr } = await startNode(t, args, { program: 'sh' }).ended;
  assert.equal(stdout, '[true,true,3]\n', stderr);
});
