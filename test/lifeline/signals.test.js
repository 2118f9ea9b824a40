// pm2 and systemd signal the parent and every child at once.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { pool, run, spawn } from 'forkline';
import { defer } from '../support/defer.js';
import { startParent, watchFamily } from '../support/parents.js';
import { descendantsOf, guardianOf, isRunning, kill, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep } = tidyAfterEach();

const source = (mark) => ({
  pid: () => process.pid,
  /** Has the signal sent while it is under way. */
  async job(signal, ms) {
    process.kill(process.pid, signal);
    await new Promise((resolve) => setTimeout(resolve, ms));
    process.kill(process.pid, signal);
    return process.pid;
  },
  [Symbol.dispose]: () => mark && writeFileSync(mark, ''),
});

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`on ${signal} a child finishes its calls, disposes, and ends by that signal`, async (t) => {
    const mark = `${tempFolder(t)}/disposed`;
    const worker = await spawn(source, { args: [mark] });
    assert.equal(await worker.object.job(signal, 100), worker.pid);
    assert.deepEqual([await worker.wait(), existsSync(mark)], [{ code: null, signal }, true]);
  });
}

test('a call that outlasts the grace is lost, and the child still ends by the signal', async () => {
  const worker = await spawn(source, { grace: 50 });
  await assert.rejects(worker.object.job('SIGTERM', 60_000), { code: 'ERR_WORKER_EXITED', signal: 'SIGTERM' });
  await worker.wait();
});

test("a pool's waiting calls and a restarted worker's new ones go to the next child, and run gives its result", async () => {
  const workers = await keep(pool(source, { size: 1 }));
  const [first, second] = await Promise.all([workers.object.job('SIGTERM', 100), workers.object.pid()]);
  assert.notEqual(first, second);
  const { object } = await keep(spawn(source, { restart: true }));
  assert.notEqual(await object.job('SIGTERM', 100), await object.pid());
  assert.equal(typeof (await run(() => source().job('SIGINT', 100))), 'number');
});

test("with signals: 'ignore' the child goes on", async () => {
  const worker = await spawn(source, { signals: 'ignore' });
  for (const signal of ['SIGINT', 'SIGTERM']) assert.equal(await worker.object.job(signal, 50), worker.pid);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
});

test('when the whole tree is signalled and the parent has no handler, nothing is left', async (t) => {
  const parent = startParent(t, async ({ spawn, say }) => {
    const never = () => () => new Promise(() => {});
    const workers = [await spawn(never), await spawn(never, { signals: 'ignore' })];
    const calls = workers.map(({ object }) => object());
    say('ready');
    await calls[0];
  });
  await parent.heard();
  const family = watchFamily(t, parent);
  for (const pid of [...descendantsOf(parent.pid), parent.pid]) kill(pid, 'SIGTERM');
  await family.gone();
  await parent.ended;
});

test("an orphan in its parent's job ends itself, and nobody else of that job", async (t) => {
  const parent = startParent(t, async ({ spawn, say, stay }) => {
    const sibling = process.getBuiltinModule('node:child_process').spawn('sleep', ['60']);
    say([sibling.pid, (await spawn(() => ({}), { terminal: true })).pid]);
    stay();
  });
  const [sibling, child] = await parent.heard();
  defer(t, () => kill(sibling));
  kill(guardianOf(parent.pid));
  kill(parent.pid);
  await until(() => !isRunning(child), 'the child to go', 1000);
  assert.equal(isRunning(sibling), true);
  kill(sibling);
  await parent.ended;
});
