import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { spawn } from 'forkline';
import { defer } from '../support/defer.js';
import { startParent, watchFamily } from '../support/parents.js';
import { descendantsOf, kill } from '../support/processes.js';
import { until } from '../support/wait.js';

/** Starts a program that stays, below cmd.exe and detached, and resolves to their ids once they run. */
const starter = () => ({
  async start() {
    const { exec, spawn } = require('node:child_process');
    const program = 'console.log(process.pid); setTimeout(() => {}, 60000)';
    const programs = [
      exec(`"${process.execPath}" -e "${program}"`),
      spawn(process.execPath, ['-e', program], { detached: true }),
    ];
    return Promise.all(programs.map(async ({ stdout }) => Number(await require('node:events').once(stdout, 'data'))));
  },
  spin() {
    for (;;);
  },
});

for (const [end, last] of Object.entries({ 'is killed': '', exits: 'process.exit(0)', crashes: 'throw new Error()' })) {
  test(`a spinning worker, and what it runs below cmd.exe or detached, end when the parent ${end}`, async (t) => {
    const main = async ({ spawn, say }, source, last) => {
      const { object } = await spawn(new Function(`return ${source}`)());
      const started = await object.start();
      object.spin();
      say(started);
      process.stdin.once('data', () => new Function(last)());
    };
    const parent = startParent(t, main, { args: [`${starter}`, last] });
    const started = await parent.heard();
    const family = watchFamily(t, parent);
    assert.ok(started.every((pid) => family.pids.includes(pid)));
    if (last) parent.child.stdin.write('go');
    else kill(parent.pid);
    await once(parent.child, 'exit');
    await family.gone();
  });
}

test('those programs also end when only the worker is shut down', async (t) => {
  const worker = await spawn(starter);
  await worker.object.start();
  const family = watchFamily(t, worker);
  assert.equal(family.pids.length, 3);
  await worker.shutdown({ grace: 100 });
  await family.gone();
});

test('a spinning worker ends with the thread that started it', async (t) => {
  const program = `require('forkline').spawn(${starter}).then(async ({ object, pid }) => {
    object.spin();
    setTimeout(() => require('node:worker_threads').parentPort.postMessage(pid), 100);
  })`;
  const thread = new Worker(program, { eval: true });
  const [pid] = await once(thread, 'message');
  defer(t, () => descendantsOf(process.pid).includes(pid) && kill(pid));
  await thread.terminate();
  await until(() => !descendantsOf(process.pid).includes(pid), 'the worker to go', 2000);
});
