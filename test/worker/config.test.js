// A later worker starts as the first did, whatever the parent and the disk have come to meanwhile.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { connect, pool, spawn } from 'forkline';
import { copyNode } from '../support/node-copy.js';
import { ROOT, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

const subject = () => ({
  look: () => [process.env.COLOUR, process.cwd(), process.execArgv],
  die: () => process.exit(1),
});

async function started(t, starting) {
  const host = await starting;
  t.after(() => host.shutdown());
  return host;
}

const again = async ({ object }) => (await assert.rejects(object.die())) ?? object.look();
const outputOf = async (t, script, flags = [], options = {}) => {
  const program = `const { pool, spawn, ...forkline } = await import('forkline'); const subject = ${subject}; ${script}`;
  const { stdout, stderr } = await startNode(t, [...flags, '--input-type=module', '-e', program], options).ended;
  return stdout.trim() || stderr;
};

test("the parent's environment, folder and flags may change", async (t) => {
  const [home, { execArgv }] = [process.cwd(), process];
  t.after(() => Object.assign(process, { execArgv }).chdir(home));
  process.env.COLOUR = 'red';
  const hosts = [await started(t, spawn(subject, { restart: true })), await started(t, pool(subject, { size: 1 }))];
  const first = await hosts[0].object.look();
  process.env.COLOUR = 'blue';
  process.chdir('/');
  process.execArgv = ['--no-such-flag'];
  for (const host of hosts) assert.deepEqual(await again(host), first);
});

test('its working folder may go, and a warning says so', async (t) => {
  const folder = tempFolder(t);
  mkdirSync(`${folder}/release`);
  const worker = await started(t, spawn(subject, { restart: true, cwd: `${folder}/release` }));
  rmSync(`${folder}/release`, { recursive: true });
  const [[warning], [, cwd]] = await Promise.all([once(process, 'warning'), again(worker)]);
  assert.deepEqual([cwd, warning.message.includes('release has gone')], [folder, true]);
});

test("its socket's folder may go, and its address stays", async (t) => {
  const own = `${tempFolder(t)}/run`;
  mkdirSync(own);
  for (const socket of [undefined, `${own}/s`]) {
    const worker = await started(t, spawn(subject, { restart: true, socket }));
    const { uri } = worker;
    rmSync(dirname(worker.socket), { recursive: true });
    assert.deepEqual(await again(worker), await (await connect(uri)).object.look());
    assert.equal(statSync(dirname(worker.socket)).mode & 0o777, 0o700);
    await worker.shutdown();
  }
});

test('a folder that has taken the name of ours is neither used nor removed', async (t) => {
  const worker = await started(t, spawn(subject, { restart: true }));
  const folder = dirname(worker.socket);
  t.after(() => rmSync(folder, { recursive: true }));
  rmSync(folder, { recursive: true });
  mkdirSync(folder);
  chmodSync(folder, 0o755);
  assert.deepEqual(await again(worker), await (await connect(worker.uri)).object.look());
  await worker.shutdown();
  assert.deepEqual(readdirSync(folder), []);
});

test('the package may be replaced or removed', async (t) => {
  const folder = tempFolder(t);
  const [home, tmp] = [join(folder, 'node_modules/forkline'), join(folder, 'tmp')];
  mkdirSync(tmp);
  for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(home, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'));
  const script = `const fs = await import('node:fs');
    const { object } = await spawn(subject, { restart: true });
    const again = () => object.die().catch(() => object.look());
    fs.writeFileSync('node_modules/forkline/dist/forkline-parts.cjs', 'throw new Error("another release")');
    const looks = [await again()];
    fs.rmSync('node_modules/forkline/dist', { recursive: true });
    looks.push(await again());
    console.log(looks.map((look) => look[1]).join())`;
  assert.equal(await outputOf(t, script, [], { cwd: folder, env: { TMPDIR: tmp, TEMP: tmp } }), `${folder},${folder}`);
  await until(() => readdirSync(tmp).length === 0, 'the copy to be removed');
});

test('Node itself may be replaced', { skip: process.platform !== 'linux' }, async (t) => {
  const node = copyNode(tempFolder(t));
  const script = `const { object } = await (await import('forkline')).spawn(${subject}, { restart: true });
    (await import('node:fs')).rmSync(process.execPath);
    console.log((await object.die().catch(() => object.look()))[1])`;
  assert.equal(execFileSync(node, ['--input-type=module', '-e', script], { encoding: 'utf8' }).trim(), process.cwd());
});

test('what tests stub or freeze stops nothing', async (t) => {
  const use = `const hosts = await Promise.all([spawn(subject, { restart: true }), spawn(subject), pool(subject, { size: 2, restart: true })]);
    for (const { object } of [hosts[0], hosts[2]]) await object.die().catch(() => object.look());
    for await (const _ of hosts[2].map('look', [1, 2, 3]));
    console.log(await forkline.run(async () => (await import('./package.json', { with: { type: 'json' } })).default.name))`;
  for (const [stub, flags] of [
    ['Math.random = () => 0.5; Date.now = performance.now = () => 0; globalThis.queueMicrotask = () => {};'],
    ['Object.freeze(Error);'],
    ['', ['--frozen-intrinsics', '--disable-proto=throw', '--no-warnings']],
  ]) {
    assert.equal(await outputOf(t, stub + use, flags), 'forkline', stub);
  }
});

test('two locks stay apart when Math.random is stubbed', async (t) => {
  const script = `Math.random = () => 0.5;
    const open = async (object) => (await forkline.connect((await forkline.serve(object, { threadsafe: true })).uri)).object;
    let inside = 0;
    const slow = await open({ async work() { inside++; await new Promise((done) => setTimeout(done, 50)); return inside--; } });
    const outer = await open({ work: () => slow.work() });
    console.log((await Promise.all([slow.work(), outer.work()])).join());
    process.exit()`;
  assert.equal(await outputOf(t, script), '1,1');
});

test("onExit is called once for each child when the parent exits first, and debug shows a start's error", async (t) => {
  const folder = tempFolder(t);
  const script = `const onExit = (status) => console.log(JSON.stringify(status));
    const [, dying] = [await spawn(subject, { onExit }), await spawn(subject, { onExit })];
    await spawn(() => JSON.parse('{'), { debug: true, socket: '${folder}/s' }).catch(() => {});
    const { isRunning } = await import('./test/support/processes.js');
    dying.object.die().catch(() => {});
    while (isRunning(dying.pid));
    process.exit(4)`;
  const program = `const { spawn } = await import('forkline'); const subject = ${subject}; ${script}`;
  const { code, stdout, stderr } = await startNode(t, ['--input-type=module', '-e', program]).ended;
  const killed = { code: null, signal: 'SIGKILL' };
  const statuses = [killed, process.platform === 'linux' ? { code: 1, signal: null } : killed];
  assert.deepEqual([code, stdout.trim().split('\n').map(JSON.parse)], [4, statuses]);
  assert.match(stderr, new RegExp(`failed to start at unix://${folder}/s: SyntaxError`));
  assert.doesNotMatch(stderr, /exited with code 0/);
});
