// A real shell with job control, in a terminal that `script` makes.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { test } from 'node:test';
import { defer } from '../support/defer.js';
import { descendantsOf, isRunning, kill, processTable } from '../support/processes.js';
import { until } from '../support/wait.js';
import { project } from './support.js';

const APP = `
  import { openSync } from 'node:fs';
  import { spawn } from 'forkline';
  const canOpen = () => { try { return openSync('/dev/tty') > 0; } catch { return false; } };
  const source = () => ({ canOpen, spin() { for (;;); } });
  const workers = [await spawn(source), await spawn(source, { terminal: true })];
  console.log('SEEN', JSON.stringify([process.pid, ...workers.map(({ pid }) => pid), ...(await Promise.all(workers.map(({ object }) => object.canOpen())))]));
  await workers[1].object.spin();`;

test('with terminal, a child has /dev/tty, stops and goes on with its job, and still ends with its parent', async (t) => {
  const cwd = project({ type: 'module' }, { 'app.js': APP });
  const shell = ['bash', '--norc', '-i'];
  const args = process.platform === 'linux' ? ['-qfc', shell.join(' '), '/dev/null'] : ['-q', '/dev/null', ...shell];
  const { NODE_TEST_CONTEXT: _, ...env } = process.env;
  const terminal = spawn('script', args, { cwd, env: { ...env, HISTFILE: '/dev/null' } });
  const started = [];
  defer(t, () => {
    for (const pid of [terminal.pid, ...descendantsOf(terminal.pid), ...started.filter(isRunning)]) kill(pid);
  });
  let screen = '';
  terminal.stdout.on('data', (text) => (screen += text));
  terminal.stdin.write(`${process.execPath} app.js\n`);
  const [, seen] = await until(
    () => /SEEN (.*\])/.exec(screen),
    () => screen,
  );
  const [parent, apart, inJob, ...canOpen] = JSON.parse(seen);
  started.push(apart, inJob);
  assert.deepEqual(canOpen, [false, true]);

  const isStopped = (pid) => processTable().find((row) => row.pid === pid).state === 'T';
  const suspend = async () => {
    terminal.stdin.write('\x1a');
    await until(() => isStopped(parent) && isStopped(inJob), 'Ctrl+Z');
  };
  await suspend();
  assert.equal(isStopped(apart), false);
  terminal.stdin.write('fg\n');
  await until(() => !isStopped(inJob) && !isStopped(parent), 'fg');
  await suspend();
  kill(parent);
  await until(() => !isRunning(inJob) && !isRunning(apart), 'the children to go', 1000);
});
