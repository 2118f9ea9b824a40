import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { spawn } from 'forkline';
import { programFor } from '../support/parents.js';
import { guardianOf, processTable, ROOT, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

/** Expects a start to fail, and to have left no child and no file by then. */
async function assertFails(t, start, expected) {
  const tmp = tempFolder(t);
  const root = tmpdir();
  process.env.TMPDIR = tmp;
  try {
    await assert.rejects(start, expected);
  } finally {
    process.env.TMPDIR = root;
  }
  const leaders = processTable().filter(({ pid, ppid, pgid }) => ppid === process.pid && pgid === pid);
  const others = leaders.filter(({ pid, state }) => pid !== guardianOf(process.pid) && state !== 'Z');
  assert.deepEqual([others, readdirSync(tmp)], [[], []]);
}

const blockOnLoad = (marker) => {
  if (marker) require('node:fs').writeFileSync(marker, '');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
};

describe('a start that is interrupted', () => {
  const reason = new Error('No longer needed.');
  const isReason = (error) => error === reason;

  test('by a signal that was already aborted starts nothing', async (t) => {
    const onExit = t.mock.fn();
    await assertFails(t, () => spawn(blockOnLoad, { signal: AbortSignal.abort(reason), onExit }), isReason);
    assert.equal(onExit.mock.callCount(), 0);
  });

  for (const moment of ['in the same tick', 'while the source loads']) {
    test(`${moment} rejects with the signal's reason`, async (t) => {
      const [controller, onExit, marker] = [new AbortController(), t.mock.fn(), join(tempFolder(t), 'loading')];
      const start = async () => {
        const starting = spawn(blockOnLoad, { args: [marker], signal: controller.signal, onExit });
        if (moment !== 'in the same tick') await until(() => existsSync(marker), 'the load');
        controller.abort(reason);
        return starting;
      };
      await assertFails(t, start, isReason);
      assert.equal(onExit.mock.callCount(), 1);
    });
  }

  test('by startTimeout names the option', (t) =>
    assertFails(t, () => spawn(blockOnLoad, { startTimeout: 100 }), { code: 'ERR_TIMEOUT', message: /startTimeout/ }));

  test('by the child exiting gives its code', (t) =>
    assertFails(t, () => spawn(() => process.exit(3)), { code: 'ERR_WORKER_EXITED', exitCode: 3 }));
});

describe('a source that fails rejects with its own error', () => {
  const moduleWith = (t, code) => {
    const path = join(tempFolder(t), 'source.mjs');
    if (code) writeFileSync(path, code);
    return path;
  };

  test('a missing file', (t) => assertFails(t, () => spawn(moduleWith(t)), { code: 'ERR_MODULE_NOT_FOUND' }));

  test('a syntax error', (t) => assertFails(t, () => spawn(moduleWith(t, 'export const = 1')), SyntaxError));

  test('a missing export', (t) =>
    assertFails(t, () => spawn(moduleWith(t, 'export const a = 1'), { export: 'Absent' }), /Absent/));

  test('a constructor that throws, with a timer left running', (t) => {
    const path = moduleWith(
      t,
      'export class A { constructor() { setInterval(() => {}, 9); throw new RangeError("no") } }',
    );
    return assertFails(t, () => spawn(path, { export: 'A' }), { name: 'RangeError', message: 'no' });
  });
});

describe('a child that cannot be started', () => {
  const withExecPath = (path) => async () => {
    const { execPath } = process;
    process.execPath = path;
    try {
      return await spawn(() => ({}));
    } finally {
      process.execPath = execPath;
    }
  };
  const code = 'ERR_WORKER_EXITED';

  test('Node is missing', (t) =>
    assertFails(t, withExecPath(join(tempFolder(t), 'node')), { code, message: /ENOENT.*process\.execPath/ }));

  test('Node is not executable', (t) => {
    const path = join(tempFolder(t), 'node');
    writeFileSync(path, '');
    return assertFails(t, withExecPath(path), { code, message: /EACCES/ });
  });

  test('the program is not Node', (t) => {
    const path = join(tempFolder(t), 'node');
    writeFileSync(path, '#!/bin/sh\nexit 12', { mode: 0o755 });
    return assertFails(t, withExecPath(path), { code, exitCode: 12 });
  });

  test('Node refuses a flag', (t) =>
    assertFails(t, () => spawn(() => ({}), { execArgv: ['--no-such-flag'], stdio: 'pipe' }), {
      code,
      exitCode: 9,
      message: /execArgv/,
    }));

  test('the environment is too large', (t) =>
    assertFails(t, () => spawn(() => ({}), { env: { HUGE: 'x'.repeat(4_000_000) } }), { code, message: /E2BIG/ }));

  test('the parent has no descriptor left, and can try again later', () => {
    const main = async ({ spawn, say }) => {
      const { closeSync, openSync } = await import('node:fs');
      const held = [];
      try {
        for (;;) held.push(openSync('/dev/null'));
      } catch {}
      // Node itself loses descriptors in some failed starts, so ever more are freed for the next try.
      for (let worker, spare = 1; !worker; spare += 2) {
        worker = await spawn(() => ({})).catch((error) => say(error.code));
        for (const descriptor of held.splice(0, spare)) closeSync(descriptor);
      }
      say('started');
    };
    const command = ['-c', 'ulimit -n 100 && exec "$@"', 'sh', process.execPath, ...programFor(main)];
    const { status, stdout, stderr } = spawnSync('/bin/sh', command, { cwd: ROOT, encoding: 'utf8', timeout: 60_000 });
    const said = new Set(stdout.trim().split('\n').map(JSON.parse));
    assert.deepEqual([status, stderr, [...said]], [0, '', [code, 'started']]);
  });
});
