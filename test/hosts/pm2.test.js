import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { descendantsOf, isRunning, kill, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { project, toolPath } from './support.js';

/** pm2 signals every process below the app. This one has a call under way then, and with `ignore` makes one more. */
const APP = `
  const { pool } = require('forkline');
  const [signals, stdio] = process.argv.slice(2);
  const source = () => ({
    say: (text) => console.log(text),
    job: (ms) => new Promise((resolve) => setTimeout(resolve, ms, 'done')),
    untilSignalled: (file) => new Promise((resolve) => setInterval(() => require('node:fs').existsSync(file) && resolve('done'), 20).unref()),
    [Symbol.dispose]: () => console.log('disposed'),
  });
  pool(source, { size: 1, signals, stdio }).then(async (workers) => {
    workers.stdout?.pipe(process.stdout);
    const pid = workers.pids[0];
    await workers.object.say('from the worker');
    const job = workers.object.untilSignalled('signalled');
    process.once('SIGINT', async () => {
      setTimeout(() => require('node:fs').writeFileSync('signalled', ''), 200);
      console.log('job', await job);
      if (signals === 'ignore') console.log('last', await workers.object.job(0), workers.pids[0] === pid);
      await workers.shutdown();
      setTimeout(() => process.exit(0), 200);
    });
    console.log('ready', pid);
  });`;

const CASES = {
  'calls under way finish': [[], ['shutdown', 'inherit'], /job done\n(.*\n)?disposed/],
  'in cluster mode, with piped logs and signals left to the parent': [
    ['-i', '1'],
    ['ignore', 'pipe'],
    /job done\nlast done true\ndisposed/,
  ],
};

for (const [name, [flags, args, expected]] of Object.entries(CASES)) {
  test(`pm2 stop: ${name}`, async (t) => {
    const cwd = project({}, { 'app.js': APP });
    const home = tempFolder(t);
    // With these pm2 asks nobody for a newer version.
    const env = {
      PM2_HOME: home,
      PM2_DISCRETE_MODE: 'true',
      PM2_PROGRAMMATIC: 'true',
      PM2_DISABLE_VERSION_CHECK: 'true',
    };
    const pm2 = (...words) => startNode(t, [toolPath('pm2/bin/pm2'), ...words], { cwd, env }).ended;
    const read = (file) => (existsSync(file) ? readFileSync(file, 'utf8') : '');
    const log = join(cwd, 'app.log');
    try {
      const started = await pm2(
        'start',
        'app.js',
        ...flags,
        '--kill-timeout',
        '20000',
        '--output',
        log,
        '--merge-logs',
        '--',
        ...args,
      );
      const [, pid] = await until(
        () => /ready (\d+)/.exec(read(log)),
        () => `the app: ${JSON.stringify(started)}`,
      );
      await pm2('stop', 'app');
      await until(
        () => expected.test(read(log)),
        () => `its last words in: ${read(log)}`,
      );
      assert.match(read(log), /from the worker/);
      assert.equal(isRunning(Number(pid)), false);
    } finally {
      const daemon = Number(read(join(home, 'pm2.pid')));
      if (daemon) for (const pid of [daemon, ...descendantsOf(daemon)]) kill(pid);
    }
  });
}
