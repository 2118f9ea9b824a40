import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { existsSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { connect, spawn } from 'forkline';
import { defer } from '../support/defer.js';
import { runParent, watchFamily } from '../support/parents.js';
import {
  ABORTED,
  commandOf,
  isRunning,
  KILLED as KILLED_BY_OTHERS,
  kill,
  processTable,
  tempFolder,
} from '../support/processes.js';
import { deferred } from '../support/wait.js';

const subject = new URL('../support/subject.js', import.meta.url);
const CLEAN = { code: 0, signal: null };
const KILLED = { code: null, signal: 'SIGKILL' };

const assertReaped = (pid) => assert.throws(() => process.kill(pid, 0), { code: 'ESRCH' });
const enter = (worker, state) => new Promise((resolve) => worker.object.enter(state, resolve).catch(() => {}));

describe('the handle', () => {
  test('describes a running worker, and then an ended one', async (t) => {
    const onExit = t.mock.fn();
    class Counter {
      pid = process.pid;
    }
    const worker = await spawn(Counter, { onExit });
    const { pid, psname, socket, uri } = worker;
    assert.equal(await worker.object.pid, pid);
    const { ppid, pgid } = processTable().find((row) => row.pid === pid);
    assert.deepEqual([ppid, pgid], [process.pid, pid]);
    assert.equal(psname, `forkline Counter (parent ${process.pid})`);
    assert.equal(commandOf(pid), psname);
    assert.equal(uri, `unix://${socket}`);
    assert.deepEqual([worker.status, worker.isShutdown, worker.stdout], [undefined, false, undefined]);
    assert.match(inspect(worker), new RegExp(`pid: ${pid}`));

    const ends = [worker.wait(), worker.shutdown(), worker.shutdown()];
    assert.deepEqual([worker.status, worker.isShutdown], [undefined, true]);
    assert.deepEqual(await Promise.all(ends), [CLEAN, CLEAN, CLEAN]);
    assertReaped(pid);
    assert.deepEqual([worker.status, await worker.wait(), await worker.shutdown()], [CLEAN, CLEAN, CLEAN]);
    assert.deepEqual(
      onExit.mock.calls.map((call) => call.arguments),
      [[CLEAN, { pid, id: undefined, reason: 'shutdown' }]],
    );
  });

  test('shows a long psname in full, and is disposable', async () => {
    const psname = `indexer ${'x'.repeat(150)}`;
    const worker = await spawn(subject, { psname });
    assert.deepEqual([worker.psname, commandOf(worker.pid)], [psname, psname]);
    await worker[Symbol.asyncDispose]();
    assert.deepEqual([worker.status, worker.isShutdown], [CLEAN, true]);
  });

  test('an error in onExit is uncaught, and wait() still resolves', async (t) => {
    const { said } = await runParent(t, async ({ spawn, subject, say }) => {
      process.on('uncaughtException', ({ message }) => say(message));
      const worker = await spawn(subject, {
        onExit() {
          throw new Error('onExit failed');
        },
      });
      say(await worker.shutdown());
    });
    assert.deepEqual(new Set(said), new Set(['onExit failed', CLEAN]));
  });
});

describe('shutdown', () => {
  test('finishes calls under way, from any client, and refuses new ones', async () => {
    const worker = await spawn(subject);
    const client = await connect(worker.uri);
    const [asked, answer] = [deferred(), deferred()];
    const theirs = client.object.ask(() => asked.resolve() ?? answer.promise);
    await asked.promise;
    const ours = worker.object.after(20, 'done');
    const ended = worker.shutdown();
    await assert.rejects(worker.object.add(1, 2), { code: 'ERR_SHUT_DOWN' });
    assert.equal(await ours, 'done');
    await assert.rejects(client.object.add(1, 2), { code: 'ERR_SHUT_DOWN' });
    answer.resolve('yes');
    assert.deepEqual([await theirs, await ended], ['heard yes', CLEAN]);
    await client.close();
  });

  test('answers a long queue of calls made in the same tick', async () => {
    const worker = await spawn(subject, { threadsafe: true });
    const numbers = Array.from({ length: 5000 }, (_, index) => index);
    const calls = numbers.map((number) => worker.object.add(number, 0));
    assert.deepEqual(await Promise.all([worker.shutdown(), ...calls]), [CLEAN, ...numbers]);
  });

  test('can begin in a callback', async () => {
    const worker = await spawn(subject);
    assert.equal(await worker.object.ask(() => worker.shutdown() && 'bye'), 'heard bye');
    assert.deepEqual(await worker.wait(), CLEAN);
  });

  test('awaited in a callback, ends at the grace', async () => {
    const worker = await spawn(subject, { grace: 50 });
    await assert.rejects(
      worker.object.ask(() => worker.shutdown()),
      { code: 'ERR_SHUT_DOWN', method: 'ask' },
    );
    assert.deepEqual(await worker.wait(), KILLED);
  });

  for (const name of ['dispose', 'asyncDispose']) {
    test(`runs calls, then the object's ${name} method, then exit hooks`, async () => {
      const factory = (name) => {
        process.on('exit', () => console.log('hook'));
        const later = (word) => new Promise((resolve) => setTimeout(resolve, 10)).then(() => console.log(word));
        return { later, [Symbol[name]]: name === 'dispose' ? () => console.log(name) : () => later(name) };
      };
      const worker = await spawn(factory, { args: [name], stdio: 'pipe' });
      await Promise.all([worker.object.later('call'), worker.shutdown()]);
      assert.equal(await text(worker.stdout), `call\n${name}\nhook\n`);
    });
  }

  test('reports a dispose method that throws', async () => {
    const worker = await spawn(() => ({ [Symbol.asyncDispose]: () => Promise.reject(new Error('cannot flush')) }), {
      stdio: 'pipe',
    });
    assert.deepEqual(await worker.shutdown(), { code: 1, signal: null });
    assert.match(await text(worker.stderr), /cannot flush/);
  });

  test('does not wait for an open server', async () => {
    const worker = await spawn(subject);
    await worker.object.listen();
    assert.deepEqual(await worker.shutdown(), CLEAN);
  });

  test('kills a child whose dispose method never settles', async () => {
    const worker = await spawn(() => ({ [Symbol.asyncDispose]: () => new Promise(() => {}) }), { grace: 50 });
    assert.deepEqual(await worker.shutdown(), KILLED);
    assertReaped(worker.pid);
  });

  for (const state of ['spinning', 'stopped', 'stuck in an exit hook']) {
    test(`kills a child that is ${state}, at the shortest grace given`, async () => {
      const worker = await spawn(subject, { grace: 600_000 });
      await enter(worker, state);
      assert.deepEqual(await Promise.all([worker.shutdown(), worker.shutdown({ grace: 50 })]), [KILLED, KILLED]);
      assertReaped(worker.pid);
      assert.equal(existsSync(worker.socket), false);
    });
  }

  test('refuses a bad grace, and leaves the worker running', async () => {
    const worker = await spawn(subject);
    await assert.rejects(worker.shutdown({ grace: -1 }), { code: 'ERR_INVALID_OPTION', message: /grace/ });
    assert.deepEqual([worker.isShutdown, await worker.object.add(1, 2)], [false, 3]);
    await worker.shutdown();
  });

  test('succeeds where signalling a group gives EPERM', async (t) => {
    const [calm, stuck] = await Promise.all([spawn(subject), spawn(subject)]);
    await enter(stuck, 'spinning');
    const refusal = t.mock.method(process, 'kill', () => {
      throw Object.assign(new Error('kill EPERM'), { code: 'EPERM' });
    });
    assert.deepEqual(await Promise.all([calm.shutdown(), stuck.shutdown({ grace: 0 })]), [CLEAN, KILLED]);
    assert.ok(refusal.mock.calls.some((call) => call.arguments[0] === -calm.pid));
  });
});

describe('what a child started goes with it', () => {
  const ways = {
    'is shut down': (worker) => worker.shutdown({ grace: 100 }),
    'is killed': (worker) => kill(worker.pid) ?? worker.wait(),
  };
  for (const [way, end] of Object.entries(ways)) {
    for (const state of ['idle', 'spinning']) {
      test(`when it ${way}, and its own worker is ${state}`, async (t) => {
        const worker = await spawn(subject);
        const started = [await worker.object.startSleep(), ...(await worker.object.nest(1, state))];
        const family = watchFamily(t, worker);
        assert.ok(started.every((pid) => family.pids.includes(pid)));
        await end(worker);
        await family.gone();
      });
    }
  }

  test('apart from a detached program, which does not hold up the end', async (t) => {
    const factory = () => ({
      pid: require('node:child_process').spawn('sleep', ['60'], { detached: true, stdio: 'inherit' }).pid,
    });
    const worker = await spawn(factory, { stdio: 'pipe' });
    const pid = await worker.object.pid;
    defer(t, () => kill(pid));
    assert.deepEqual([await worker.shutdown(), await text(worker.stdout)], [CLEAN, '']);
    assert.ok(isRunning(pid));
  });
});

describe('a child that dies in a call', () => {
  const factory = () => ({
    wait: () => new Promise(() => {}),
    kill: () => process.kill(process.pid, 'SIGKILL'),
    abort: () => process.abort(),
    exit: () => process.exit(0),
    throwInTimer: () =>
      new Promise(() =>
        setTimeout(() => {
          throw Object.assign(new RangeError('in a timer'), { code: 'E_TIMER' });
        }),
      ),
    leaveRejection: () => new Promise(() => void Promise.reject(new RangeError('unhandled'))),
    fillHeap() {
      for (const kept = []; ; ) kept.push(new Array(100_000).fill(0.5));
    },
  });
  const deaths = {
    kill: Object.values(KILLED_BY_OTHERS),
    abort: Object.values(ABORTED),
    exit: [0, null],
    throwInTimer: [1, null, 'in a timer'],
    leaveRejection: [1, null, 'unhandled'],
    fillHeap: Object.values(ABORTED),
  };
  for (const [method, [exitCode, signal, cause]] of Object.entries(deaths)) {
    test(`${method} fails every call with the reason`, async (t) => {
      const onExit = t.mock.fn();
      // A core file, where the system writes one, lands in the child's folder.
      const worker = await spawn(factory, { onExit, stdio: 'ignore', maxHeapMb: 32, cwd: tempFolder(t) });
      const expected = { code: 'ERR_WORKER_EXITED', pid: worker.pid, exitCode, signal };
      const [other, fatal] = [worker.object.wait(), worker.object[method]()];
      await Promise.all([
        assert.rejects(other, { ...expected, method: 'wait' }),
        assert.rejects(fatal, { ...expected, method }),
      ]);
      const error = await fatal.catch((error) => error);
      assert.equal(error.cause?.message, cause);
      if (cause) assert.ok(error.cause instanceof RangeError);
      await assert.rejects(worker.object.wait(), expected);
      assert.deepEqual(await worker.wait(), { code: exitCode, signal });
      assert.deepEqual([worker.isShutdown, existsSync(worker.socket)], [false, false]);
      assert.deepEqual(await worker.shutdown(), worker.status);
      assert.equal(onExit.mock.callCount(), 1);
    });
  }

  test('one that closes its socket to the parent is killed', async () => {
    const worker = await spawn(() => ({ close: () => new Promise(() => require('node:fs').closeSync(3)) }), {
      stdio: 'ignore',
    });
    await assert.rejects(worker.object.close(), { code: 'ERR_WORKER_EXITED', method: 'close' });
    await worker.wait();
    assertReaped(worker.pid);
  });
});

test('aborting the signal shuts a running worker down, and an ended worker lets go of it', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  await (await spawn(subject, { signal })).shutdown();
  assert.deepEqual(getEventListeners(signal, 'abort'), []);
  const worker = await spawn(subject, { signal });
  const call = worker.object.after(20, 'done');
  controller.abort();
  assert.deepEqual([worker.isShutdown, await call, await worker.wait()], [true, 'done', CLEAN]);
});
