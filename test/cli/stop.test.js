import assert from 'node:assert/strict';
import { existsSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { connect, spawn } from 'forkline';
import { descendantsOf, isRunning, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { fails, outputOf, served, start } from './support.js';

const env = { FORKLINE_SECRET: 'a secret that stop does not know' };

/** Stops a server, which must have gone by then with all its processes, and have exited with 0. */
async function stops(t, target, server) {
  const family = [server.pid, ...descendantsOf(server.pid)];
  assert.equal(await outputOf(t, ['stop', `${target}`]), '');
  assert.ok(!isRunning(server.pid));
  assert.equal((await server.ended).code, 0);
  await until(() => !family.some(isRunning), 'its processes to go');
}

test('it waits for the call under way, whatever title the served code has set', async (t) => {
  const folder = tempFolder(t);
  const slow =
    "process.title = 'mine'; export const slow = (began) => began().then(() => new Promise((end) => setTimeout(end, 400, 'done')));";
  writeFileSync(`${folder}/slow.mjs`, slow);
  const server = start(t, ['serve', `${folder}/slow.mjs`, '--listen', `unix://${folder}/s`, '--mode', '0660']);
  const { object } = await connect(await server.line());
  assert.equal(statSync(`${folder}/s`).mode & 0o777, 0o660);
  let answer;
  await new Promise((began) => (answer = object.slow(began)));
  symlinkSync(folder, `${folder}/link`);
  await stops(t, `unix://${folder}/link/s`, server);
  assert.equal(await answer, 'done');
  assert.ok(!existsSync(`${folder}/s`));
});

test('it takes a pid or a network address, and stops no other server', async (t) => {
  const [pooled, tcp, other] = await Promise.all([
    served(t, ['--workers', '1']),
    served(t, ['--listen', 'tcp://127.0.0.1:0'], { env }),
    served(t, ['--listen', 'tcp://127.0.0.1:0'], { env }),
  ]);
  for (const pid of descendantsOf(pooled.pid)) await fails(t, ['stop', `${pid}`], 1, /is not a "forkline serve"/);
  await stops(t, pooled.pid, pooled);
  await fails(t, ['stop', tcp.uri.replace('127.0.0.1', '127.0.0.2')], 1, /Nothing was signalled/);
  await stops(t, tcp.uri.replace('127.0.0.1', 'localhost'), tcp);
  assert.ok(isRunning(other.pid));
});

test('it ends a space, with its input open or closed', async (t) => {
  const folder = tempFolder(t);
  for (const hasInput of [true, false]) {
    const space = start(t, ['space', '--listen', `unix://${folder}/s`, '--mode', '600']);
    if (hasInput) space.child.stdin.write('1\n');
    else space.child.stdin.end();
    await space.line();
    assert.equal(statSync(`${folder}/s`).mode & 0o777, 0o600);
    await stops(t, `unix://${folder}/s`, space);
    assert.ok(!existsSync(`${folder}/s`));
  }
});

test('it signals nothing else, however like a server that looks', async (t) => {
  const worker = await spawn(() => ({}));
  t.after(() => worker.shutdown());
  const program =
    "import('forkline').then(({ serve }) => serve({})).then(({ uri }) => console.log(uri)); process.title = 'node forkline serve'";
  const lookalike = startNode(t, ['-e', program], { env: { TMPDIR: tempFolder(t) } });
  for (const target of [await lookalike.line(), lookalike.pid, worker.uri, 'unix:///no/such/socket', 2 ** 30])
    await fails(t, ['stop', `${target}`], 1, /Nothing was signalled/);
  assert.ok(isRunning(lookalike.pid) && isRunning(worker.pid));
});

test('a bad target or mode is a mistake in the command line', async (t) => {
  for (const target of ['0', '-1', '1.5', 'server']) await fails(t, ['stop', target], 2, /must be a process id/);
  await fails(t, ['serve', 'x', '--mode', '999'], 2, /--mode must be three octal digits/);
  await fails(
    t,
    ['serve', 'x', '--mode', '600', '--listen', 'tcp://127.0.0.1:0'],
    2,
    /--mode applies to a Unix socket/,
  );
});
