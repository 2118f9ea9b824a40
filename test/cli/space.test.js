import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { connectSpace, createSpace } from 'forkline/space';
import { kill, tempFolder } from '../support/processes.js';
import { fails, outputOf, served, start } from './support.js';

test('space --dir keeps tuples from one shell to the next', async (t) => {
  const args = ['space', '--dir', tempFolder(t)];
  assert.equal(await outputOf(t, args, { input: 'void await space.write(["job", 7n])' }), '');
  const input = 'space.take(["job", match.any])\nspace.readAll(match.any)\n';
  assert.equal(await outputOf(t, args, { input }), "[ 'job', 7n ]\n[]\n");
});

test('space --trace prints every change before it leaves', async (t) => {
  const input = 'void await Promise.all(Array.from({ length: 1000 }, (_, n) => space.write({ n, text: "a\\nb" })))';
  const lines = (await outputOf(t, ['space', '--trace'], { input })).trimEnd().split('\n');
  const expected = Array.from({ length: 1000 }, (_, n) => `${n + 1} write { n: ${n}, text: 'a\\nb' }`);
  assert.deepEqual(
    lines.map((line) => line.replace(/ \d+@\S+/, '')),
    expected,
  );
  assert.equal(await outputOf(t, ['space', '--trace'], { input: 'space.close()' }), '');
});

test('space --listen serves others, and the trace names them', async (t) => {
  const env = { FORKLINE_SECRET: 'a secret that is long enough' };
  const shell = start(t, ['space', '--listen', 'tcp://127.0.0.1:0', '--trace'], { env });
  shell.child.stdin.write('console.log(space.uri)\n');
  const uri = await shell.line();
  const space = await connectSpace(uri, { secret: env.FORKLINE_SECRET });
  await space.write(['a'], { ttl: 1 });
  assert.equal(await shell.line(), `1 write ${process.pid}@${hostname()} [ 'a' ]`);
  assert.equal(await shell.line(), "2 expire clock [ 'a' ]");
  await space.write(['b']);
  await space.close();
  assert.equal(await outputOf(t, ['space', uri], { env, input: 'space.take([String])' }), "[ 'b' ]\n");
  await fails(t, ['space', uri], 1, /FORKLINE_SECRET/, { env: { FORKLINE_SECRET: 'another secret, just as long' } });
  shell.child.stdin.end();
  assert.equal((await shell.ended).code, 0);
});

test('a trace fails when the owner dies', async (t) => {
  const space = await createSpace();
  t.after(() => space.close());
  const shell = start(t, ['space', space.uri, '--trace']);
  shell.child.stdin.write('space.pulse([1])\n');
  assert.match(await shell.line(), /^1 pulse /);
  kill(space.pid);
  const { code, stderr } = await shell.ended;
  assert.equal(code, 1);
  assert.match(stderr, /^forkline: .*ERR_DISCONNECTED.*\n$/);
});

test('space explains mistakes', async (t) => {
  const file = join(tempFolder(t), 'file');
  writeFileSync(file, '');
  await fails(t, ['space', '--dir', file], 1, /Cannot use .* for a space/);
  await fails(t, ['space', `unix://${file}`, '--dir', 'x'], 2, /--dir is for a new space/);
  await fails(t, ['space', 'a', 'b'], 2, /"b" is one argument too many/);
  await fails(t, ['space', '--listen', 'tcp://127.0.0.1:0'], 2, /needs a secret/);
  await fails(t, ['space', (await served(t)).uri], 1, /not a space/);
  await fails(t, ['space'], 1, /A tuple must be/, { input: 'space.write(1)' });
});

test('space --listen with no input serves until it is signalled, or its owner dies', async (t) => {
  for (const [victim, signal, code] of [
    ['command', 'SIGTERM', 0],
    ['owner', 'SIGKILL', 1],
  ]) {
    const service = start(t, ['space', '--listen', `unix://${tempFolder(t)}/space.sock`]);
    service.child.stdin.end();
    const space = await connectSpace(await service.line());
    await space.write([1]);
    kill(victim === 'owner' ? space.pid : service.pid, signal);
    assert.equal((await service.ended).code, code);
    await space.close();
  }
});
