import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { pool, spawn, sync, withOptions } from 'forkline';
import { collectNow } from '../../support/gc.js';
import { runParent } from '../../support/parents.js';
import { randomFor } from '../../support/random.js';
import { tidyAfterEach } from '../../support/tidy.js';
import { deferred } from '../../support/wait.js';

const { keep, objectOf } = tidyAfterEach();
const DEADLOCK = { code: 'ERR_DEADLOCK', message: /event loop/ };

const subject = () => ({
  log: [],
  note(entry) {
    return this.log.push(entry);
  },
  hash: (bytes) => require('node:crypto').createHash('sha1').update(bytes).digest('hex'),
  echo: (value) => value,
  sleep: (ms) => new Promise((resolve) => setTimeout(resolve, ms, 'awake')),
  spin(ms) {
    for (const end = Date.now() + ms; Date.now() < end; );
  },
  keep(callback) {
    this.kept = callback;
  },
  tell(value) {
    this.kept(value);
  },
  async ask() {
    return await this.kept();
  },
  call: (callback, ...args) => callback(...args),
  async drain(items) {
    for await (const _ of items);
  },
  stayAwake: () => void setInterval(() => {}, 1000),
  print: (size) => void process.stdout.write('x'.repeat(size)),
  crash() {
    setImmediate(() => {
      throw new RangeError('boom');
    });
    return new Promise(() => {});
  },
});

test('sync and ordinary calls start in the order made, also behind bytes that have not left', async () => {
  const object = await objectOf(spawn(subject));
  const view = sync(object);
  const large = randomBytes(8 * 2 ** 20);
  const hash = createHash('sha1').update(large).digest('hex');
  const pending = [];
  for (let round = 0; round < 4; round++) {
    pending.push(
      object.hash(large),
      object.echo(large).then((copy) => view.hash(copy)),
    );
    for (let count = 0; count < 50; count++) void object.note('ordinary');
    assert.equal(view.note('sync'), 51 * (round + 1));
    assert.ok(view.echo(large).equals(large));
    if (round % 2) await new Promise(setImmediate);
  }
  assert.deepEqual(new Set(await Promise.all(pending)), new Set([hash]));
  assert.ok(view.call((bytes) => view.echo(bytes), large).equals(large));
});

test("none of a blocked caller's other code runs, and what waited then runs in order", async () => {
  const object = await objectOf(spawn(subject));
  const view = sync(object);
  const events = [];
  await object.keep((value) => void events.push(value));
  const told = object.tell('first').then(() => events.push('answered'));
  setImmediate(() => events.push('immediate'));
  view.tell('second');
  view.sleep(20);
  events.push('unblocked');
  await told;
  assert.deepEqual(events, ['unblocked', 'first', 'second', 'answered']);
});

test('a sync call can be made in an ordinary callback, with more callbacks behind it', async () => {
  const { object } = await keep(
    spawn(
      () => ({
        twice: (n) => 2 * n,
        each: (callback) => Promise.all(Array.from({ length: 100 }, (_, index) => callback(index))),
      }),
      { threadsafe: true },
    ),
  );
  assert.deepEqual(
    await object.each((index) => sync(object).twice(index)),
    Array.from({ length: 100 }, (_, index) => 2 * index),
  );
});

test('a timeout throws, and leaves the worker usable', async () => {
  const object = await objectOf(spawn(subject));
  const hasty = withOptions(sync(object), { timeout: 30 });
  const patient = withOptions(sync(object), { timeout: 20_000 });
  assert.throws(() => hasty.sleep(500), { code: 'ERR_TIMEOUT' });
  const { spin, echo } = hasty;
  const large = randomBytes(2 ** 22);
  assert.throws(() => spin(1000), { code: 'ERR_TIMEOUT' });
  assert.throws(() => echo(large), { code: 'ERR_TIMEOUT' });
  assert.ok((await object.echo(large)).equals(large));
  assert.equal(patient.sleep(50), 'awake');

  const lease = await (await keep(pool(subject, { size: 1 }))).lease();
  assert.throws(() => withOptions(sync(lease.object), { timeout: 30 }).sleep(300), { code: 'ERR_TIMEOUT' });
  assert.equal(await lease.object.sleep(400), 'awake');
});

test('waiting uses no core', async () => {
  const view = sync(await objectOf(spawn(subject)));
  for (const waiting of [view, withOptions(view, { timeout: 20_000 })]) {
    const before = process.cpuUsage();
    waiting.sleep(1000);
    const { user, system } = process.cpuUsage(before);
    assert.ok(user + system < 300_000, `${user + system} µs`);
  }
});

test("a child's death throws with its status and its uncaught error", async () => {
  const view = sync(await objectOf(spawn(subject, { stdio: 'ignore' })));
  const status = process.platform === 'linux' ? { exitCode: 1, signal: null } : {};
  assert.throws(() => view.crash(), { code: 'ERR_WORKER_EXITED', message: /boom/, method: 'crash', ...status });
  assert.throws(() => view.log, { code: 'ERR_WORKER_EXITED' });

  const worker = await keep(spawn(subject));
  assert.throws(() => sync(worker.object).call(() => process.kill(worker.pid, 'SIGKILL')), {
    code: 'ERR_WORKER_EXITED',
    pid: worker.pid,
  });
});

test('piped output does not stall a child while its parent is blocked', async () => {
  const worker = await keep(spawn(subject, { stdio: 'pipe' }));
  const output = text(worker.stdout);
  sync(worker.object).print(2 ** 22);
  await worker.shutdown();
  assert.equal((await output).length, 2 ** 22);
});

test('a call that awaits what only the event loop can give throws, and the worker goes on', async () => {
  const object = await objectOf(spawn(subject, { threadsafe: true }));
  const view = sync(object);
  assert.throws(() => view.call(async () => 1), DEADLOCK);
  await object.echo();
  assert.throws(() => view.drain(Readable.from([1])), DEADLOCK);
  await object.keep(() => 'kept');
  assert.throws(() => view.ask(), DEADLOCK);
  const holder = object.ask();
  assert.throws(() => view.echo(1), DEADLOCK);
  assert.equal(await holder, 'kept');
  assert.throws(() => view.call(() => view.sleep(1)), { code: 'ERR_DEADLOCK', message: /is async/ });
  assert.equal(view.echo(1), 1);
});

test('that is found in a child that has timers, and through another worker', async () => {
  const object = await objectOf(spawn(subject));
  await object.stayAwake();
  await object.keep(() => 'kept');
  assert.throws(() => sync(object).ask(), DEADLOCK);

  const front = sync(await objectOf(spawn((back) => ({ ask: () => back.ask() }), { args: [object] })));
  assert.throws(() => front.ask(), DEADLOCK);
  sync(object).keep(() => 'sync');
  assert.equal(front.ask(), 'sync');
});

test('an async callback that the call does not depend on is no deadlock', async () => {
  const object = await objectOf(spawn(subject));
  const view = sync(object);
  const gate = deferred();
  const other = object.call(() => gate.promise);
  assert.equal(view.sleep(600), 'awake');
  gate.resolve('open');
  assert.equal(await other, 'open');

  view.keep(async (value) => value);
  view.tell('ignored');
  assert.equal(await object.ask(), undefined);
});

test('every byte arrives through any mix of large calls, sync calls, timeouts and turns of the loop', async () => {
  const worker = await keep(spawn(subject));
  const lease = await (await keep(pool(subject, { size: 1, retries: 1 }))).lease();
  const noise = randomBytes(2 ** 21);
  for (const [seed, { object }] of [worker, lease].entries()) {
    const random = randomFor(seed, 0);
    const view = sync(object);
    const { spin, echo } = view;
    const hasty = withOptions(echo, { timeout: 0 });
    const pending = [];
    for (let step = 0; step < 1500; step++) {
      const bytes = noise.subarray(random.below(100)).subarray(0, 2 ** random.below(21) + random.below(40));
      const check = (copy) => assert.ok(copy.equals(bytes), `step ${step}`);
      const steps = [
        () => void pending.push(object.echo(bytes).then(check)),
        () => void pending.push(object.echo(bytes).then(check)),
        () => void pending.push(object.spin(1)),
        () => check(echo(bytes)),
        () => check(view.call((copy) => copy, bytes)),
        () => spin(0),
        () => new Promise(setImmediate),
        () => check(hasty(bytes)),
      ];
      try {
        const wait = steps[random.below(steps.length)]();
        if (wait) await wait;
      } catch (error) {
        if (error.code !== 'ERR_TIMEOUT') throw error;
      }
    }
    await Promise.all(pending);
  }
});

test('terminate() ends a thread that is blocked in a sync call', async (t) => {
  const main = async ({ say }) => {
    const [{ Worker }, { once }] = [await import('node:worker_threads'), await import('node:events')];
    const program = `import('forkline').then(({ spawnSync, sync }) => {
      const { parentPort } = process.getBuiltinModule('node:worker_threads');
      const view = sync(spawnSync(() => ({ never: (tell) => new Promise(() => tell()) })).object);
      view.never(() => parentPort.postMessage('blocked'));
    })`;
    const thread = new Worker(program, { eval: true, execArgv: [] });
    await once(thread, 'message');
    say(await thread.terminate());
  };
  assert.deepEqual((await runParent(t, main)).said, [1]);
});

test('a loop of sync calls lets go of the memory of its arguments', async () => {
  const view = sync(await objectOf(spawn(() => ({ size: (text) => text.length }))));
  const { below } = randomFor(1, 0);
  for (let call = 0; call < 2000; call++) view.size('x'.repeat(1e4 * 100 ** (below(1000) / 1000)));
  collectNow();
  assert.ok(process.memoryUsage().arrayBuffers < 6e7, `${process.memoryUsage().arrayBuffers} bytes`);
});
