import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { constants } from 'node:os';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { spawn } from 'forkline';
import { PROMISED_MS, startParent, watchFamily } from '../support/parents.js';
import { guardianOf, kill } from '../support/processes.js';
import { states } from '../support/subject.js';
import { until } from '../support/wait.js';

const subject = new URL('../support/subject.js', import.meta.url);

describe('when the parent is killed', () => {
  for (const state of Object.keys(states)) {
    test(`a child that is ${state} goes, with what it started and its socket`, async (t) => {
      const main = async ({ spawn, subject, say, stay }, state) => {
        const { object, pid, socket } = await spawn(subject);
        const pids = [pid, await object.startSleep()];
        stay();
        await object.enter(state, () => say({ pids, socket }));
      };
      const parent = startParent(t, main, { args: [state] });
      const { pids, socket } = await parent.heard();
      const family = watchFamily(t, parent);
      assert.ok(pids.every((pid) => family.pids.includes(pid)));
      assert.ok(socket.startsWith(parent.tmp) && existsSync(socket));
      kill(parent.pid);
      await family.gone();
      assert.equal((await parent.ended).stderr, '');
    });
  }

  for (const levels of [2, 7]) {
    test(`a chain of ${levels + 1} workers that are all stuck goes`, async (t) => {
      // Blocked, the long chain is as deaf as a spinning one, and leaves the processors to those that end it.
      const main = async ({ spawn, subject, say }, levels, state) => {
        const { object } = await spawn(subject);
        const pids = await object.nest(levels, state);
        await object.enter(state, () => say(pids));
      };
      const parent = startParent(t, main, { args: [levels, levels > 2 ? 'in a native call' : 'spinning'] });
      const pids = await parent.heard();
      const family = watchFamily(t, parent);
      assert.equal(pids.filter((pid) => family.pids.includes(pid)).length, levels);
      kill(parent.pid);
      await family.gone();
    });
  }

  test('at any moment of a start, a module that blocks as it loads does not survive', async (t) => {
    const main = async ({ spawn, say }) => {
      say('starting');
      await spawn('data:text/javascript,Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20000)');
    };
    for (const delay of [0, 1, 2, 4, 6, 9, 12, 16, 20, 30, 40, 50, 65, 80, 100, 200]) {
      const parent = startParent(t, main);
      let closed;
      parent.ended.then((result) => (closed = result));
      await parent.heard();
      await sleep(delay);
      kill(parent.pid);
      // A child holds the parent's output open, so this sees even one whose pid was never known.
      await until(() => closed && readdirSync(parent.tmp).length === 0, `the end, after ${delay} ms`, PROMISED_MS);
      assert.deepEqual([closed.signal, closed.stderr], ['SIGKILL', '']);
    }
  });

  test('with its guardian, children that can still act leave nothing', async (t) => {
    const parent = startParent(t, async ({ spawn, subject, say, stay }) => {
      const [first] = await Promise.all([spawn(subject), spawn(subject)]);
      await Promise.all([first.object.startSleep(), first.object.nest(1), first.object.sayOnExit('hook')]);
      stay();
      say('ready');
    });
    await parent.heard();
    const family = watchFamily(t, parent);
    // A stopped parent cannot replace the guardian.
    kill(parent.pid, 'SIGSTOP');
    kill(guardianOf(parent.pid));
    kill(parent.pid);
    await family.gone();
    assert.equal(await parent.heard(), 'hook');
  });

  test('a server that the child runs removes its socket too', async (t) => {
    const parent = startParent(t, async ({ spawn, say, stay }) => {
      const { object } = await spawn(async () => ({ uri: (await (await import('forkline')).serve({})).uri }));
      stay();
      say(await object.uri);
    });
    assert.ok((await parent.heard()).includes(parent.tmp));
    const family = watchFamily(t, parent);
    kill(parent.pid);
    await family.gone();
  });

  test('a child that is waiting on a callback runs its exit hooks quietly', async (t) => {
    const parent = startParent(t, async ({ spawn, subject, say }) => {
      const { object } = await spawn(subject);
      await object.sayOnExit('hook');
      await object.ask(() => new Promise(() => say('asked')));
    });
    await parent.heard();
    const family = watchFamily(t, parent);
    kill(parent.pid);
    await family.gone();
    assert.equal(await parent.heard(), 'hook');
    assert.equal((await parent.ended).stderr, '');
  });
});

describe('however else the parent ends, its children run their exit hooks and go', () => {
  for (const way of ['exit', 'throw', 'SIGTERM', 'SIGHUP']) {
    test(way, async (t) => {
      const main = async ({ spawn, subject, say }, way) => {
        const { object } = await spawn(subject);
        await Promise.all([object.startSleep(), object.sayOnExit('hook')]);
        say('ready');
        await new Promise((resolve) => process.stdin.once('data', resolve));
        if (way === 'exit') process.exit(3);
        if (way === 'throw') throw new Error('The parent failed.');
        process.kill(process.pid, way);
      };
      const parent = startParent(t, main, { args: [way] });
      await parent.heard();
      const family = watchFamily(t, parent);
      parent.child.stdin.write('go');
      await family.gone();
      assert.equal(await parent.heard(), 'hook');
      const { code, signal } = await parent.ended;
      assert.equal(signal ?? code, { exit: 3, throw: 1 }[way] ?? way);
    });
  }
});

describe('a signal to a child', () => {
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) {
    test(`${signal} runs its exit hooks once and removes its socket`, async () => {
      const worker = await spawn(() => process.on('exit', (code) => console.log(code)) && {}, { stdio: 'pipe' });
      kill(worker.pid, signal);
      assert.deepEqual(await worker.wait(), { code: null, signal });
      assert.equal(await text(worker.stdout), `${128 + constants.signals[signal]}\n`);
      assert.equal(existsSync(worker.socket), false);
    });
  }

  test('runs a hook once even if the hook calls process.exit', async () => {
    const init = () =>
      process.on('exit', () => {
        console.log('hook');
        process.exit(7);
      });
    const worker = await spawn(subject, { init, stdio: 'pipe' });
    kill(worker.pid, 'SIGTERM');
    assert.deepEqual(await worker.wait(), { code: 7, signal: null });
    assert.equal(await text(worker.stdout), 'hook\n');
  });

  test('is left to a handler of its own', async () => {
    const worker = await spawn(() => ({
      next: (ready) => new Promise((resolve) => process.on('SIGTERM', resolve) && ready()),
    }));
    assert.equal(await worker.object.next(() => kill(worker.pid, 'SIGTERM')), 'SIGTERM');
    assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  });
});
