// Takes the branches for macOS, in a parent that is told that it runs there and finds no /proc.
import assert from 'node:assert/strict';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { runParent } from '../support/parents.js';
import { ROOT, startNode, tempFolder } from '../support/processes.js';

const AS_MACOS = `--import data:text/javascript,Object.defineProperty(process,'platform',{value:'darwin'})`;

function withPrograms(t, programs) {
  const folder = tempFolder(t);
  for (const [name, script] of Object.entries(programs)) {
    writeFileSync(join(folder, name), `#!/bin/sh\nPATH="${process.env.PATH}"\n${script}`);
    chmodSync(join(folder, name), 0o755);
  }
  return { folder, env: { NODE_OPTIONS: AS_MACOS, PATH: `${folder}:${process.env.PATH}` } };
}

async function saidBy(t, main, env = { NODE_OPTIONS: AS_MACOS }) {
  const { said, stderr } = await runParent(t, main, { env });
  assert.equal(stderr, '');
  return said;
}

test('runSync lets the exit hooks finish', async (t) => {
  const main = async ({ runSync, say }) => {
    const { existsSync, writeFileSync } = await import('node:fs');
    const file = `${process.env.TMPDIR}/hook`;
    const hook = () => {
      for (const end = Date.now() + 100; Date.now() < end; );
      writeFileSync(file, '');
    };
    runSync(() => void process.on('exit', hook));
    say(existsSync(file));
  };
  assert.deepEqual(await saidBy(t, main), [true]);
});

test('a sync call tells why its child has died', async (t) => {
  const main = ({ runSync, say }) => {
    const leak = () => {
      globalThis.kept = Buffer.alloc(3e8, 1);
      for (;;);
    };
    const crash = () =>
      new Promise(() =>
        setImmediate(() => {
          throw new Error('boom');
        }),
      );
    for (const task of [() => process.exit(3), crash, leak]) {
      try {
        runSync(task, { maxRssMb: 200, stdio: 'ignore' });
      } catch ({ exitCode, signal, message }) {
        say([exitCode, signal, /boom|maxRssMb/.exec(message)?.[0] ?? null]);
      }
    }
  };
  assert.deepEqual(await saidBy(t, main), [
    [3, null, null],
    [1, null, 'boom'],
    [null, 'SIGKILL', 'maxRssMb'],
  ]);
});

test('maxRssMb asks one ps for all workers, and does not wait for it', async (t) => {
  const { folder, env } = withPrograms(t, { ps: 'echo "$@" >> "$0.log"; exec ps "$@"' });
  const main = async ({ say, spawn }) => {
    const source = () => ({ leak: () => new Promise(() => (globalThis.kept = Buffer.alloc(3e8, 1))) });
    const workers = await Promise.all([1, 2, 3].map(() => spawn(source, { maxRssMb: 200 })));
    say(await workers[0].object.leak().catch(({ message }) => message.includes('maxRssMb')));
  };
  assert.deepEqual(await saidBy(t, main, env), [true]);
  assert.match(readFileSync(join(folder, 'ps.log'), 'utf8'), /-p \d+,\d+,\d+$/m);
});

test('forkline ps finds a worker whose environment ps does not show', {
  skip: process.platform !== 'linux',
}, async (t) => {
  const worker = await spawn(() => ({}), { psname: 'my title' });
  t.after(() => worker.shutdown());
  const lsof = `for fd in $(ls /proc/$4/fd | sort -n); do readlink /proc/$4/fd/$fd | grep -q socket && echo f$fd; done
    [ $4 = ${worker.pid} ] && echo n${worker.uri.slice('unix://'.length)}`;
  const { env } = withPrograms(t, { lsof });
  const { stdout, stderr } = await startNode(t, [join(ROOT, 'dist/cli.js'), 'ps', '--json'], { env }).ended;
  const ours = JSON.parse(stdout || stderr).filter(({ parent }) => parent === process.pid);
  assert.deepEqual(
    ours.map(({ pid, title, address }) => [pid, title, address]),
    [[worker.pid, 'my title', worker.uri]],
  );
});
