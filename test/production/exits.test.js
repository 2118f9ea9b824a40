import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { evaluate, pool, run, spawn, withOptions } from 'forkline';
import { hold } from '../pool/support.js';
import { commandOf } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { deferred, until } from '../support/wait.js';

const { keep } = tidyAfterEach();
const source = () => ({
  pid: () => process.pid,
  hold: async (callback) => (await callback(process.pid)) ?? process.pid,
  spin() {
    for (;;);
  },
  exit: (code) => process.exit(code),
  abort: () => process.abort(),
  raise: (signal) => new Promise(() => process.kill(process.pid, signal)),
  fillHeap() {
    for (const kept = []; ; ) kept.push(new Array(100_000).fill(0.5));
  },
  fillMemory: () => new Promise(() => (globalThis.kept = Buffer.alloc(300 * 2 ** 20, 1))),
  holder: () =>
    new (class Holder {
      hold = (callback) => callback(process.pid);
    })(),
});

/** For each way to end: the reason, the options, what causes it, and whether that call's error has the reason too. */
const ENDINGS = {
  shutdown: ['shutdown', {}, (workers) => workers.shutdown()],
  SIGTERM: ['shutdown', {}, (workers) => void process.kill(workers.pids[0], 'SIGTERM')],
  idleness: ['idle', { min: 0, idleTimeout: 300 }, () => {}],
  recycling: ['recycle', { recycle: { calls: 2 } }, ({ object }) => object.pid()],
  reload: ['reload', {}, (workers) => workers.reload()],
  timeout: ['timeout', {}, ({ object }) => withOptions(object, { timeout: 50 }).spin(), true],
  abort: ['abort', {}, ({ object }) => withOptions(object, { signal: AbortSignal.timeout(50) }).spin()],
  health: ['health', { healthCheck: { interval: 10, timeout: 500 } }, ({ object }) => object.spin(), true],
  'resident memory': ['rss', { maxRssMb: 200 }, ({ object }) => object.fillMemory(), true],
  'a full heap': ['heap', { maxHeapMb: 32, stdio: 'ignore' }, ({ object }) => object.fillHeap(), true],
  'a full heap, with piped output': ['heap', { maxHeapMb: 32, stdio: 'pipe' }, ({ object }) => object.fillHeap(), true],
  'process.abort()': ['crash', { maxHeapMb: 64, stdio: 'ignore' }, ({ object }) => object.abort(), true],
  'SIGABRT, with piped output': [
    'crash',
    { maxHeapMb: 64, stdio: 'pipe' },
    ({ object }) => object.raise('SIGABRT'),
    true,
  ],
  SIGKILL: ['crash', { maxRssMb: 1000 }, ({ object }) => object.raise('SIGKILL'), true],
  'process.exit(0)': ['crash', {}, ({ object }) => object.exit(0), true],
};

for (const [name, [reason, options, cause, isInError]] of Object.entries(ENDINGS)) {
  test(`a worker that ends by ${name} has the reason "${reason}"`, async () => {
    const exits = [];
    const onExit = (status, exit) => exits.push([Object.keys(status), exit]);
    const workers = await keep(pool(source, { max: 1, onExit, ...options }));
    const pid = await workers.object.pid();
    const error = await cause(workers)?.catch((error) => error);
    if (isInError) assert.deepEqual([error.pid, error.reason], [pid, reason]);
    await until(() => exits.length > 0, 'the exit');
    assert.deepEqual(exits[0], [['code', 'signal'], { pid, id: 1, reason }]);
  });
}

test('the child of run has a reason, and no id', async () => {
  const spin = () => source().spin();
  const reasonOf = async (task, options) => {
    const exit = deferred();
    await run(task, { onExit: (_, { id, reason }) => exit.resolve([id, reason]), ...options }).catch(() => {});
    return exit.promise;
  };
  const reasons = await Promise.all([
    reasonOf(() => 1),
    reasonOf(() => JSON.parse('{')),
    reasonOf(spin, { timeout: 50 }),
    reasonOf(spin, { signal: AbortSignal.timeout(50) }),
  ]);
  assert.deepEqual(
    reasons,
    ['shutdown', 'shutdown', 'timeout', 'abort'].map((reason) => [undefined, reason]),
  );
});

test('workers() lists what each worker does, calls on references included', async () => {
  const workers = await keep(pool(source, { size: 2 }));
  await workers.resize(2);
  const summary = () =>
    workers.workers().map(({ id, state, calls }) => [id, state, ...calls.map((call) => call.method)]);
  const onReference = hold(await workers.object.holder());
  await onReference.started;
  assert.deepEqual(summary(), [
    [1, 'busy', 'hold'],
    [2, 'idle'],
  ]);
  await sleep(50);
  const [{ pid, calls }] = workers.workers();
  assert.ok(pid === workers.pids[0] && calls[0].runningMs >= 45, `${calls[0].runningMs}`);
  await onReference.finish();

  const lease = await workers.lease();
  const evaluating = evaluate(workers.object, () => 1);
  assert.deepEqual(summary(), [
    [1, 'leased'],
    [2, 'busy', 'evaluate'],
  ]);
  await evaluating;
  lease[Symbol.dispose]();
  await workers.shutdown();
  assert.deepEqual(summary(), []);
});

test('a retiring worker is listed beside its successor', async () => {
  const workers = await keep(pool(source, { size: 1, recycle: { calls: 1 } }));
  const held = hold(workers.object);
  const next = workers.object.pid();
  assert.deepEqual(
    workers.workers().map(({ id, state }) => `${id} ${state}`),
    ['1 retiring', '1 starting'],
  );
  await Promise.all([held.finish(), next]);
});

test('the name is in the title, the errors and the channels, which also have the pid and the time in the queue', async (t) => {
  const events = { start: [], exit: [], call: [] };
  for (const [kind, list] of Object.entries(events)) {
    const note = (event) => list.push(event);
    subscribe(`forkline:${kind}`, note);
    t.after(() => unsubscribe(`forkline:${kind}`, note));
  }
  const workers = await keep(pool(source, { size: 1, name: 'render' }));
  const [pid] = workers.pids;
  assert.match(commandOf(pid), /^forkline render \(parent/);
  const held = hold(workers.object);
  const queued = workers.object.pid();
  await sleep(50);
  await Promise.all([held.finish(), queued]);
  await assert.rejects(workers.object.exit(3), new RegExp(`Worker ${pid} of "render" exited with code 3`));
  await workers.shutdown();
  await assert.rejects(workers.object.pid(), /The pool "render" has been shut down/);

  const call = events.call.find(({ method }) => method === 'pid');
  assert.ok(call.waitTime >= 45 && call.waitTime < call.duration, `${call.waitTime} of ${call.duration}`);
  for (const event of [events.start[0], events.exit[0], call])
    assert.deepEqual([event.name, event.pid], ['render', pid]);
});

test("the timeout of a call on a worker has the worker's pid, and no reason, since the worker goes on", async () => {
  const worker = await keep(spawn(source, { name: 'index', grace: 0 }));
  const error = await withOptions(worker.object, { timeout: 20 })
    .spin()
    .catch((error) => error);
  assert.deepEqual([error.code, error.pid, 'reason' in error], ['ERR_TIMEOUT', worker.pid, false]);
  assert.match(error.message, /of "index"/);
});

test('broadcasts count for nothing, and do not keep a worker from going idle', async () => {
  const workers = await keep(pool(source, { min: 0, max: 1, idleTimeout: 500, recycle: { calls: 2 } }));
  const pid = await workers.object.pid();
  const before = workers.stats();
  const during = await workers.broadcast((object) => object.hold(() => workers.stats()));
  await workers.broadcast((object) => object.missing());
  assert.deepEqual([during[0].value, workers.stats(), workers.pids], [before, before, [pid]]);
  const scrape = async () => (await workers.broadcast((object) => object.hold(() => sleep(20)))).length === 0;
  await until(scrape, 'the worker to go idle');
  assert.equal(workers.stats().completed, 1);
});
