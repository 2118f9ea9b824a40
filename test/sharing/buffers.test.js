import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { evaluate, pool, run, runSync, sharedBuffer, spawn, sync } from 'forkline';
import { createSpace } from 'forkline/space';
import { packedApp } from '../support/packed.js';
import { runParent } from '../support/parents.js';
import { KILLED, startNode } from '../support/processes.js';
import { connected, pair, TCP } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';
import { block } from '../support/wait.js';
import { SUBJECT } from './support.js';
import { table } from './table.js';

const { keep, objectOf } = tidyAfterEach();
const bytes = (byteLength) => new Uint8Array(sharedBuffer(byteLength));

test('it is an ArrayBuffer of zeros, of any size', async () => {
  const object = await objectOf(spawn(SUBJECT));
  for (const size of [0, 1, 4097]) {
    const buffer = sharedBuffer(size);
    assert.deepEqual(new Uint8Array(buffer), new Uint8Array(size));
    assert.ok(buffer instanceof ArrayBuffer && !buffer.resizable);
    assert.equal(await object.echo(buffer), buffer);
  }
});

test('every kind of view keeps its class and its place, over the one buffer', async () => {
  const object = await objectOf(spawn(SUBJECT));
  const buffer = sharedBuffer(64);
  const views = [
    new Float64Array(buffer, 8, 2),
    new DataView(buffer, 3, 5),
    Buffer.from(buffer, 7, 0),
    new BigInt64Array(buffer),
  ];
  const back = await object.echo({ views, again: views[0], buffer, after: new Date(0) });
  const placeOf = (view) => [view.constructor, view.byteOffset, view.byteLength, view.buffer === buffer];
  assert.deepEqual(back.views.map(placeOf), views.map(placeOf));
  assert.ok(back.again === back.views[0] && back.buffer === buffer && back.after.getTime() === 0);
  await object.keep(buffer);
  assert.equal(await object.isKept(buffer), true);
});

test('it is the same memory in every kind of call', async () => {
  const view = bytes(8);
  const object = await objectOf(spawn(SUBJECT));
  const workers = await keep(pool(SUBJECT, { size: 2 }));
  const ways = {
    argument: (value) => object.fill(view, value),
    callback: (value) => object.callBack((back) => void back.fill(value), view),
    sync: (value) => sync(object).fill(view, value),
    evaluate: (value) => evaluate(object, () => void view.fill(value)),
    capture: (value) => run(() => void view.fill(value)),
    args: (value) => runSync((given, number) => void given.fill(number), { args: [view, value] }),
    error: (value) =>
      object
        .callBack(() => Promise.reject(Object.assign(new Error(), { view })))
        .catch((error) => error.view.fill(value)),
    map: async (value) => {
      for await (const part of workers.map('echo', [view.subarray(0, 4), view.subarray(4)])) part.fill(value);
    },
  };
  for (const [index, [name, way]] of Object.entries(ways).entries()) {
    await way(index + 1);
    assert.deepEqual([...view], new Array(8).fill(index + 1), name);
  }
});

test('a sync call writes nothing back over what another process has written', async () => {
  const view = bytes(4);
  const object = await objectOf(
    spawn(() => ({
      view,
      between: (given, task) => {
        given[0]++;
        task();
        given[2]++;
      },
    })),
  );
  sync(object).between(view, () => view[1]++);
  sync(object).view[3]++;
  assert.deepEqual([...(await object.view)], [1, 1, 1, 1]);
});

test('what one child has made reaches another, and outlives its maker', async () => {
  const [maker, other] = await Promise.all([spawn(SUBJECT), objectOf(spawn(SUBJECT))]);
  const making = maker.object.makeAndDie(1000, 7);
  await Promise.resolve();
  // The maker is dead before its answer is read.
  block(1000);
  const view = await making;
  assert.equal((await maker.wait()).signal, KILLED.signal);
  assert.equal(await other.first(view), 7);
  await other.fill(view, 8);
  assert.equal(view[999], 8);
  assert.equal((await run(SUBJECT, { export: 'make', args: [10, 9] }))[9], 9);
});

test('Atomics count exactly across processes', async () => {
  const workers = await keep(pool(SUBJECT, { size: 3 }));
  const counter = new Int32Array(sharedBuffer(4));
  await workers.broadcast((object) => object.count(counter, 500_000));
  assert.equal(counter[0], 1_500_000);
});

test('a thousand calls can wait for a busy child, each with a buffer of its own', async () => {
  const object = await objectOf(spawn(SUBJECT));
  const busy = object.block(200);
  const numbers = Array.from({ length: 1000 }, (_, index) => index);
  assert.deepEqual(
    await Promise.all(numbers.map((number) => object.first(new Int32Array(sharedBuffer(4)).fill(number)))),
    numbers,
  );
  await busy;
});

test('hundreds of buffers can be sent to a child that has not booted yet', async () => {
  const views = Array.from({ length: 300 }, (_, at) => new Uint16Array(sharedBuffer(2)).fill(at));
  assert.equal(await run((given) => given.at(-1)[0], { args: [views] }), 299);
});

test('sharp reads and resizes raw pixels from it, in a child', async () => {
  const { default: sharp } = await import('sharp');
  const raw = { width: 64, height: 64, channels: 3 };
  const pixels = Buffer.from(sharedBuffer(64 * 64 * 3));
  const object = await objectOf(
    spawn(() => ({ shrink: (given) => sharp(given, { raw }).resize(1, 1).raw().toBuffer() })),
  );
  for (const colour of [
    [200, 10, 30],
    [1, 2, 3],
  ]) {
    pixels.fill(Buffer.from(colour));
    assert.deepEqual([...(await object.shrink(pixels))], colour);
  }
});

test('where memory cannot be shared it is refused by name, and never copied', async (t) => {
  const view = bytes(4);
  const refusal = (path) => ({
    code: 'ERR_UNSENDABLE',
    message: new RegExp(`${path}: it is (a view of )?a sharedBuffer\\(\\)`),
  });
  const { remote } = await pair(t, { echo: (value) => value, get: () => ({ view }) }, TCP);
  await assert.rejects(remote.echo({ data: view.buffer }), refusal('args\\[0\\].data'));
  await assert.rejects(remote.get(), refusal('result.view'));
  const worker = await keep(spawn(SUBJECT));
  await assert.rejects((await connected(t, worker)).make(1, 1), refusal('result'));
  const threads = await objectOf(spawn(SUBJECT, { threads: 1 }));
  await assert.rejects(threads.echo(view), refusal('args\\[0\\]'));
  await assert.rejects(threads.make(1, 1), refusal('result'));
  const space = await createSpace();
  await keep({ shutdown: () => space.close() });
  await assert.rejects(space.write(['frame', view]), refusal('tuple\\[1\\]'));
  const context = new AsyncLocalStorage();
  const carrying = await objectOf(spawn(() => ({ store: () => context.getStore() }), { context }));
  await assert.rejects(context.run(view, carrying.store), refusal('context'));
  assert.deepEqual(await remote.echo(view.slice()), new Uint8Array(4));
});

test('a module that makes its own buffer afresh in the child is warned of', async () => {
  const warned = new Promise((resolve) => process.once('warning', resolve));
  await run(() => table.cells[0]);
  assert.match((await warned).message, /"table\.cells"/);
});

test('a bad size is refused by name', () => {
  for (const size of [-1, 1.5, Number.NaN, Infinity, '8', 8n, undefined])
    assert.throws(() => sharedBuffer(size), {
      code: 'ERR_INVALID_OPTION',
      message: /byteLength given to sharedBuffer\(\)/,
    });
  for (const size of [2 ** 45, 2 ** 60])
    assert.throws(() => sharedBuffer(size), { code: 'ERR_LIMIT', message: /shared ?buffer/i });
});

test('without koffi it says what to install, and all else works', async (t) => {
  const program = `import { run, sharedBuffer } from 'forkline';
    try { sharedBuffer(8); } catch (error) { console.log(error.code, error.message, await run(() => 1 + 1)); }`;
  const { stdout } = await startNode(t, ['main.mjs'], { cwd: packedApp({ 'main.mjs': program }) }).ended;
  assert.match(stdout, /^ERR_UNSUPPORTED .*not installed\. Run: npm install koffi\. 2$/m);
});

test('a confined child fails the call that brings it one, and serves on', async () => {
  const object = await objectOf(spawn(() => ({ size: (view) => view.length }), { permissions: {} }));
  for (let call = 0; call < 70; call++)
    await assert.rejects(object.size(bytes(8)), { code: 'ERR_UNSUPPORTED', message: /confined/ });
  assert.equal(await object.size([1]), 1);
});

test('no way of detaching it can crash the process, or lose what it holds', async (t) => {
  const { said, code, stderr } = await runParent(t, async ({ sharedBuffer, say }) => {
    const ways = [
      (buffer) => buffer.transfer(),
      (buffer) => ArrayBuffer.prototype.transfer.call(buffer),
      (buffer) => structuredClone(buffer, { transfer: [buffer] }),
      async (buffer) => {
        const stream = new ReadableStream({ type: 'bytes', start: (queue) => queue.enqueue(new Uint8Array(buffer)) });
        return (await stream.getReader().read()).value.buffer;
      },
    ];
    const moved = [];
    for (const way of ways) {
      const buffer = new Uint8Array(sharedBuffer(2 ** 20)).fill(5).buffer;
      moved.push(await (async () => way(buffer))().catch(() => buffer));
    }
    for (let round = 0; round < 200; round++) sharedBuffer(2 ** 20);
    await new Promise((resolve) => setImmediate(resolve));
    say(moved.map((buffer) => new Uint8Array(buffer).at(-1)));
  });
  assert.deepEqual({ said, code }, { said: [[5, 5, 5, 5]], code: 0 }, stderr);
});

test('a process or a thread can end while it has one', async (t) => {
  const { code, said } = await runParent(
    t,
    async ({ sharedBuffer, spawn, say }, module) => {
      globalThis.kept = sharedBuffer(8);
      const worker = await spawn(module, { threads: 1 });
      await worker.object.keepNew();
      say(await worker.shutdown());
    },
    { args: [SUBJECT.href] },
  );
  assert.deepEqual({ code, said }, { code: 0, said: [{ code: 0, signal: null }] });
});

test('shared memory does not count towards a limit on a worker', async () => {
  const view = bytes(300 * 2 ** 20);
  const workers = await keep(pool(SUBJECT, { size: 1, maxRssMb: 250, recycle: { rssMb: 250 } }));
  const pid = await workers.object.pid();
  await workers.object.fill(view, 1);
  await workers.object.wait(100);
  assert.equal(await workers.object.pid(), pid);
});
