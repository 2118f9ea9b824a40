import assert from 'node:assert/strict';
import { getPriority } from 'node:os';
import { test } from 'node:test';
import { connect, pool, run, serve, spawn } from 'forkline';
import { createSpace } from 'forkline/space';
import { fails } from '../cli/support.js';
import { localUri, SECRET } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();

test('what cannot work is refused by name', async (t) => {
  const refusals = [
    ['"handles"', () => pool(Map, { handles: true })],
    ['"permissions"', () => run(() => 1, { permissions: {} })],
    ['"socket"', () => spawn(Map, { socket: '\\\\.\\pipe\\mine' })],
    ['"mode"', () => serve({}, { mode: 0o600 })],
    ['"mode"', () => serve({}, { mode: 0o600, uri: localUri(t), secret: SECRET })],
    ['"dir"', () => createSpace({ dir: 'stored' })],
    ['pipe://name', () => connect('unix:///run/a.sock')],
  ];
  for (const [name, use] of refusals)
    await assert.rejects(use(), { code: 'ERR_UNSUPPORTED', message: new RegExp(name) });
  for (const args of [['ps'], ['stop', '1234']]) await fails(t, args, 1, /does not work on Windows/);
});

test('the names in env ignore case', async (t) => {
  process.env.Mixed_Case = 'parent';
  process.env.Removed_Here = 'parent';
  t.after(() => delete process.env.Mixed_Case && delete process.env.Removed_Here);
  const env = { mixed_case: 'child', REMOVED_HERE: undefined, path: undefined };
  const seen = await run(() => [process.env.MIXED_CASE, process.env.Removed_Here, process.env.PATH], { env });
  assert.deepEqual(seen, ['child', undefined, undefined]);
});

test('without inheritEnv a child has only what the system needs', async () => {
  const names = await run(() => Object.keys(process.env), { inheritEnv: false, env: { A: '1' } });
  const upper = names.map((name) => name.toUpperCase());
  assert.deepEqual(upper.filter((name) => !name.startsWith('WINE')).sort(), ['A', 'FORKLINE_DEPTH', 'SYSTEMROOT']);
});

test('nice moves by whole classes, and never to real-time', async () => {
  const priorities = await Promise.all([1, 11, -1, -20].map((nice) => run(() => getPriority(), { nice })));
  assert.deepEqual(priorities, [10, 19, -7, -14]);
});

test("a worker has a psname, and leaves the terminal's title alone", async () => {
  const worker = await keep(spawn(() => import('node:process'), { psname: 'mine', stdio: 'pipe' }));
  assert.equal(worker.psname, 'mine');
  assert.notEqual(await worker.object.title, 'mine');
});

test('only a child with the option terminal is ended by Ctrl+C', async () => {
  const isEnded = async (terminal) => {
    const worker = await keep(
      spawn(() => ({ press: () => process.emit('SIGINT', 'SIGINT', 2), add: (a, b) => a + b }), { terminal }),
    );
    await worker.object.press();
    if (terminal) await worker.wait();
    return worker.object.add(1, 2).then(
      () => false,
      () => true,
    );
  };
  assert.deepEqual([await isEnded(false), await isEnded(true)], [false, true]);
});

test("a package's module is loaded again, and not sent as text", async () => {
  const { default: dayjs } = await import('dayjs');
  const { default: german } = await import('dayjs/locale/de.js');
  const format = () => dayjs('2020-03-01').locale(german).format('MMMM');
  assert.deepEqual([await run(format), format()], ['März', 'März']);
});

test('a relative path can have backslashes', async () => {
  assert.equal(await (await keep(spawn('..\\support\\subject.js'))).object.after(0, 'found'), 'found');
  await assert.rejects(run('.\\missing.js'), { code: 'ERR_MODULE_NOT_FOUND' });
});
