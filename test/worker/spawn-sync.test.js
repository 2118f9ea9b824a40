import assert from 'node:assert/strict';
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { configure, connect, runSync, spawnSync, sync } from 'forkline';
import { startParent, watchFamily } from '../support/parents.js';
import {
  descendantsOf,
  guardianOf,
  isRunning,
  kill,
  leaveStaleSocket,
  ROOT,
  startNode,
  tempFolder,
} from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep } = tidyAfterEach();
const EXITED = { code: 'ERR_WORKER_EXITED' };

const children = () => descendantsOf(process.pid).filter((pid) => pid !== guardianOf(process.pid));
/** Only the event loop reaps a child, and gives up its socket. */
const reaped = () =>
  until(() => children().length + readdirSync(process.env.TMPDIR).length === 0, 'the children to be reaped');

const mortal = (poison) => {
  if (poison && require('node:fs').existsSync(poison)) throw new RangeError('poisoned');
  return { pid: () => process.pid, die: () => process.exit(7) };
};

test('spawnSync gives a worker like any other', async (t) => {
  const socket = `${tempFolder(t)}/stale.sock`;
  leaveStaleSocket(socket);
  const worker = spawnSync(mortal, { socket, psname: 'blocked' });
  assert.deepEqual([sync(worker.object).pid(), worker.psname], [worker.pid, 'blocked']);
  assert.throws(() => spawnSync(mortal, { socket }), { code: 'EADDRINUSE' });
  const client = await connect(worker.uri);
  assert.equal(await client.object.pid(), await worker.object.pid());
  await client.close();
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  assert.throws(() => sync(worker.object).pid(), { code: 'ERR_SHUT_DOWN' });
  await reaped();
});

test('a start that fails or is late throws, and leaves no process', async () => {
  const spin = () => {
    for (;;);
  };
  assert.throws(() => spawnSync(() => Promise.reject(new RangeError('no'))), RangeError);
  assert.throws(() => spawnSync(spin, { startTimeout: 200 }), { code: 'ERR_TIMEOUT', message: /startTimeout/ });
  assert.throws(() => runSync(spin, { timeout: 200 }), { code: 'ERR_TIMEOUT', message: /"timeout"/ });
  assert.throws(() => spawnSync(mortal, { execArgv: ['--no-such-flag'], stdio: 'pipe' }), /no-such-flag/);
  assert.throws(() => runSync(() => process.exit(3)), EXITED);
  assert.throws(() => spawnSync(mortal, { size: 1 }), /spawnSync\(\) has no option/);
  assert.deepEqual(children().filter(isRunning), []);
  await reaped();
});

test('runSync returns a copy once the child has ended, and holds no descriptor', async (t) => {
  const mark = `${tempFolder(t)}/ended`;
  const task = (path, bytes) => {
    process.on('exit', () => require('node:fs').writeFileSync(path, ''));
    return [process.pid, bytes.length];
  };
  const [pid, size] = runSync(task, { args: [mark, Buffer.alloc(2 ** 22)] });
  assert.deepEqual([existsSync(mark), isRunning(pid), size], [true, false, 2 ** 22]);
  const descriptors = readdirSync('/dev/fd').length;
  for (let count = 0; count < 3; count++) assert.equal(runSync('node:os', { export: 'EOL' }), '\n');
  assert.equal(readdirSync('/dev/fd').length, descriptors);
  await reaped();
});

test('a spare can be used', async (t) => {
  configure({ spares: 1 });
  t.after(() => configure({ spares: undefined }));
  for (let count = 0; count < 2; count++) {
    assert.equal(
      runSync(() => 6 * 7),
      42,
    );
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
  configure({ spares: undefined });
  await reaped();
});

test('a worker is restarted for a caller that never awaits, within its budget', async (t) => {
  const poison = `${tempFolder(t)}/poison`;
  const worker = await keep(spawnSync(mortal, { args: [poison], restart: { max: 5 } }));
  const view = sync(worker.object);
  const pids = new Set();
  for (let count = 0; count < 2; count++) {
    pids.add(view.pid());
    assert.throws(view.die, EXITED);
  }
  const waiting = worker.object.pid().catch((error) => error.code);
  pids.add(view.pid());
  await waiting;
  // This time the event loop has begun the restart.
  await assert.rejects(worker.object.die(), EXITED);
  pids.add(view.pid());
  assert.equal(await worker.object.pid(), worker.pid);
  assert.equal(pids.size, 4);

  writeFileSync(poison, '');
  assert.throws(view.die, EXITED);
  assert.throws(view.pid, /could not be started again: poisoned/);
  rmSync(poison);
  await worker.wait();
  await reaped();
});

test('a synchronous caller in CommonJS formats with prettier, and ends by itself', async (t) => {
  const { code, stdout, stderr } = await startNode(t, [`${ROOT}/test/support/modules/lint-rule.cjs`]).ended;
  assert.equal(code, 0, stderr);
  assert.deepEqual(JSON.parse(stdout), ['a = 1;\n', 'SyntaxError']);
});

test('a preloaded script can block on a worker', async (t) => {
  const preload = `${ROOT}/test/support/modules/lint-rule.cjs`;
  const wrapper = `${tempFolder(t)}/preload.cjs`;
  writeFileSync(wrapper, `require(${JSON.stringify(preload)});`);
  const { code, stdout } = await startNode(t, ['--require', wrapper, '-e', '']).ended;
  assert.equal(code, 0);
  assert.match(stdout, /a = 1/);
});

for (const [name, withGuardian] of Object.entries({ 'its parent is killed': false, 'its guardian too': true })) {
  test(`a child that is blocked in a sync callback goes when ${name}`, async (t) => {
    const parent = startParent(t, ({ spawnSync, sync, say }) => {
      const stubborn = () => ({
        ask(callback) {
          require('node:child_process').spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60_000)']);
          for (;;) {
            try {
              callback();
            } catch {}
          }
        },
      });
      sync(spawnSync(stubborn).object).ask(() => {
        say('blocked');
        for (;;);
      });
    });
    await parent.heard();
    const family = watchFamily(t, parent);
    if (withGuardian) kill(guardianOf(parent.pid));
    kill(parent.pid);
    await family.gone();
    await parent.ended;
  });
}

test('a spinning child goes when its blocked parent is killed', async (t) => {
  const parent = startParent(t, ({ spawnSync, sync }) => {
    const spinner = () => () => {
      console.log('"spinning"');
      for (;;);
    };
    sync(spawnSync(spinner).object)();
  });
  await parent.heard();
  const family = watchFamily(t, parent);
  kill(parent.pid);
  await family.gone();
  await parent.ended;
});
