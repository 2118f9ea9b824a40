import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { after, describe, test } from 'node:test';
import { Guardian } from '../../src/platform/unix/guardian.js';
import { defer } from '../support/defer.js';
import { PROMISED_MS, startParent, watchFamily } from '../support/parents.js';
import {
  commandOf,
  guardianOf,
  isRunning,
  kill,
  leaveStaleSocket,
  processTable,
  startNode,
  tempFolder,
} from '../support/processes.js';
import { until } from '../support/wait.js';

function startGroup(t) {
  const group = spawn('sleep', ['60'], { detached: true, stdio: 'ignore' });
  defer(t, () => group.kill('SIGKILL'));
  return group.pid;
}

/** Starts a parent whose guardian watches `entries`, having been told of `dropped` and then told to forget them. */
async function startWatching(t, shell, entries, dropped = []) {
  const program = `
    import { Guardian } from './src/platform/unix/guardian.ts';
    const [shell, entries, dropped] = ${JSON.stringify([shell, entries, dropped])};
    let pipe;
    (await import('node:diagnostics_channel')).subscribe('child_process', (made) => (pipe = () => made.process.stdin));
    const guardian = new Guardian(shell);
    const cancels = dropped.map((entry) => guardian.watch(...entry));
    for (const entry of entries) guardian.watch(...entry);
    for (const cancel of cancels) cancel();
    pipe().ref().write('', () => console.log('watching'));
    process.stdin.on('data', () => console.log('awake'));`;
  const parent = startNode(t, ['--import', 'tsx', '--input-type=module', '-e', program]);
  await parent.line();
  return { ...parent, guardian: await until(() => guardianOf(parent.pid), 'the guardian') };
}

/** Alpine's /bin/sh. busybox acts by the name that it is called with. */
const busybox = join(mkdtempSync('/tmp/fl-test-'), 'sh');
symlinkSync(execFileSync('sh', ['-c', 'command -v busybox'], { encoding: 'utf8' }).trim(), busybox);
after(() => rmSync(dirname(busybox), { recursive: true }));

for (const [name, shell, program] of [
  ["busybox's guardian", busybox, busybox],
  ['the shell guardian', '/bin/sh', '/bin/sh'],
  ['the Node guardian', '/no/such/shell', process.execPath],
]) {
  describe(name, () => {
    test('ends and removes what it watches, and nothing else', async (t) => {
      const tmp = tempFolder(t);
      const [folder, forgotten, stale, live, file] = [
        `a 'b' "c" $(d) \\e * é `,
        'forgotten',
        'stale',
        'live',
        'file',
      ].map((name) => join(tmp, name));
      for (const path of [folder, forgotten]) mkdirSync(path);
      for (const path of [file, join(folder, 'inner')]) writeFileSync(path, '');
      leaveStaleSocket(stale);
      assert.ok(lstatSync(stale).isSocket());
      const server = createServer((client) => client.on('error', () => {}).resume()).listen(live);
      t.after(() => server.close());
      await once(server, 'listening');
      const spared = startGroup(t);
      // More than nine, so that one id is the start of another.
      const groups = Array.from({ length: 12 }, () => startGroup(t));
      const entries = [
        ...groups.map((pid) => ['group', pid]),
        ['folder', folder],
        ...[live, file, stale].map((path) => ['socket', path]),
      ];
      const { pid, guardian } = await startWatching(t, shell, entries, [
        ['group', spared],
        ['folder', forgotten],
      ]);
      assert.ok(commandOf(guardian).startsWith(program));
      assert.equal(processTable().find((row) => row.pid === guardian).pgid, guardian);

      kill(pid);
      await until(
        () => !existsSync(folder) && !existsSync(stale) && !groups.some(isRunning),
        'the clean-up',
        PROMISED_MS,
      );
      await until(() => !isRunning(guardian), 'the guardian to leave');
      assert.deepEqual(readdirSync(tmp).sort(), ['file', 'forgotten', 'live']);
      assert.ok(isRunning(spared));
    });

    test('gives a group its grace, after thousands of entries have come and gone', async (t) => {
      const mark = join(tempFolder(t), 'finished');
      // It needs a moment once its input has ended, as an orphan does.
      const group = spawn('sh', ['-c', 'read line; sleep 0.1; : > "$0"; exec sleep 60', mark], { detached: true });
      defer(t, () => group.kill('SIGKILL'));
      const dropped = Array.from({ length: 3000 }, (_, index) => ['socket', `/none/${index}`]);
      const { pid } = await startWatching(t, shell, [['group', group.pid]], dropped);
      kill(pid);
      group.stdin.end();
      await until(() => !isRunning(group.pid), 'the group to end', 2 * PROMISED_MS);
      assert.ok(existsSync(mark));
    });

    test('is replaced each time it is killed, and the new one knows everything', async (t) => {
      const group = startGroup(t);
      let { pid, guardian, child, line } = await startWatching(t, shell, [['group', group]]);
      for (let round = 0; round < 2; round++) {
        const dead = guardian;
        kill(dead);
        guardian = await until(() => [guardianOf(pid)].find((found) => found !== dead), 'a new guardian');
      }
      // By its answer, the parent has finished the turn in which it started the guardian and told it.
      child.stdin.write('?');
      await line();
      assert.ok(isRunning(group));
      kill(pid);
      await until(() => !isRunning(group), 'the group to end', PROMISED_MS);
    });
  });
}

test('the guardian outlasts a SIGTERM that is sent to every process at once', async (t) => {
  const parent = startParent(t, async ({ spawn, subject, say }) => {
    const { object } = await spawn(subject);
    await object.enter('spinning', () => say('spinning'));
  });
  await parent.heard();
  const family = watchFamily(t, parent);
  for (const pid of [parent.pid, ...family.pids]) kill(pid, 'SIGTERM');
  await family.gone();
});

test('the guardian stays while it has work, and is reaped once it has none', async (t) => {
  const guardian = new Guardian();
  const unwatch = guardian.watch('folder', tempFolder(t));
  const pid = guardianOf(process.pid);
  guardian.retire();
  unwatch();
  assert.equal(guardianOf(process.pid), pid);
  assert.ok(isRunning(pid));
  await until(() => !processTable().some((row) => row.pid === pid), 'the guardian to be reaped');
});
