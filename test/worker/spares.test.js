import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { defer } from '../support/defer.js';
import { descendantsOf, isRunning, kill, processTable, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

/** Runs a parent with two spares. `before` is the pids of its children once it has configured them. */
function parentWith(t, body, env) {
  const script = `
    import { configure, pool, run, spawn } from 'forkline';
    import { guardianOf, isRunning, processTable } from './test/support/processes.js';
    import { until } from './test/support/wait.js';
    const children = () => processTable().filter((row) => row.ppid === process.pid).map((row) => row.pid);
    configure({ spares: 2 });
    const before = children();
    ${body}`;
  return startNode(t, ['--input-type=module', '-e', script], { env });
}

async function resultOf(t, body) {
  const temp = tempFolder(t);
  const { code, stdout, stderr } = await parentWith(t, body, { TMPDIR: temp, DROPPED: 'old' }).ended;
  assert.deepEqual({ code, stderr, left: readdirSync(temp) }, { code: 0, stderr: '', left: [] });
  return JSON.parse(stdout);
}

test('spawn, run and pool use spares, which are replaced and end with the script', async (t) => {
  const { used, all } = await resultOf(
    t,
    `const worker = await spawn(() => ({}));
    const ran = await run(() => process.pid);
    await until(() => children().length === before.length + 1, 'new spares');
    const refilled = children();
    const { pids } = await pool(() => ({}), { size: 2 });
    const used = [before.includes(worker.pid), before.includes(ran), pids.every((pid) => refilled.includes(pid))];
    console.log(JSON.stringify({ used, all: children() }));`,
  );
  assert.deepEqual(used, [true, true, true]);
  assert.deepEqual(all.filter(isRunning), []);
});

test('a spare takes on the environment and folder of the moment that it is used', async (t) => {
  const seen = await resultOf(
    t,
    `process.env.ADDED = 'new';
    delete process.env.DROPPED;
    process.chdir('docs');
    const report = () => [process.pid, process.env.ADDED, process.env.DROPPED ?? null, process.env.OWN, process.cwd()];
    const [pid, ...rest] = await run(report, { env: { OWN: 'call' } });
    console.log(JSON.stringify([before.includes(pid), ...rest.slice(0, 3), rest[3] === process.cwd()]));`,
  );
  assert.deepEqual(seen, [true, 'new', null, 'call', true]);
});

test('a child that needs other flags, output or boot variables is started afresh', async (t) => {
  const used = await resultOf(
    t,
    `const options = [{ maxHeapMb: 64 }, { stdio: 'ignore' }, { env: { NODE_OPTIONS: '--no-warnings' } }];
    const pids = await Promise.all(options.map((option) => run(() => process.pid, option)));
    console.log(JSON.stringify(pids.map((pid) => before.includes(pid))));`,
  );
  assert.deepEqual(used, [false, false, false]);
});

test('spares that have died are passed over, and spares: 0 ends them', async (t) => {
  const left = await resultOf(
    t,
    `const guardian = guardianOf(process.pid);
    for (const pid of before) if (pid !== guardian) process.kill(pid, 'SIGKILL');
    await until(() => children().length === 1, 'the spares to be reaped');
    await run(() => 1);
    await until(() => children().length === 3, 'new spares');
    configure({ spares: 0 });
    await until(() => children().every((pid) => pid === guardian), 'the spares to end');
    console.log((await import('node:fs')).readdirSync(process.env.TMPDIR).length);`,
  );
  assert.equal(left, 0);
});

test('spares end with a parent that is killed', async (t) => {
  const temp = tempFolder(t);
  const parent = parentWith(t, `console.log('ready'); setInterval(() => {}, 1000);`, { TMPDIR: temp });
  await parent.line();
  const family = descendantsOf(parent.pid);
  defer(t, () => family.filter(isRunning).map((pid) => kill(pid)));
  assert.equal(family.length, 3);
  kill(parent.pid);
  await until(() => !family.some(isRunning) && readdirSync(temp).length === 0, 'all to be gone', 1000);
});

test('spares configured in a preloaded script have no spares of their own', async (t) => {
  const preload = join(tempFolder(t), 'preload.mjs');
  writeFileSync(preload, `import { configure } from '${import.meta.resolve('forkline')}'; configure({ spares: 1 });`);
  const script = `const { spawn } = await import('forkline'); const worker = await spawn(() => ({}));
    console.log(worker.pid); await worker.wait();`;
  const parent = startNode(t, ['--import', `${pathToFileURL(preload)}`, '--input-type=module', '-e', script]);
  const pid = Number(await parent.line());
  assert.deepEqual(
    processTable().filter((row) => row.ppid === pid),
    [],
  );
});
