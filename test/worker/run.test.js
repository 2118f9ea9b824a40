import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { test } from 'node:test';
import { run } from 'forkline';
import { isRunning, KILLED, startNode } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

tidyAfterEach();

class Point {
  constructor(x) {
    this.x = x;
  }
  move() {
    this.x++;
  }
}

test('each run has a process of its own, which is gone afterwards', async () => {
  const statuses = [];
  const task = () => {
    setInterval(() => {}, 1000);
    return process.pid;
  };
  const pids = await Promise.all([1, 2, 3].map(() => run(task, { onExit: (status) => statuses.push(status) })));
  assert.equal(new Set([...pids, process.pid]).size, 4);
  assert.deepEqual(pids.filter(isRunning), []);
  assert.deepEqual(statuses, Array(3).fill({ code: 0, signal: null }));
});

test('run takes every form', async () => {
  assert.equal(await run(async (first, second) => first + second, { args: [1, 2] }), 3);
  assert.equal(await run('../support/modules/counter.js', { args: [2, 4] }), 8);
  assert.deepEqual(await run('../support/modules/counter.js', { export: 'limits' }), { max: 9 });
  assert.deepEqual(await run(Point, { args: [1] }), { x: 1 });
  assert.deepEqual(await run(new Point(1), { init: (point) => point.move() }), { x: 2 });
});

test('an empty result is a result', async () => {
  assert.equal(await run(() => {}), undefined);
  assert.equal(await run(() => null), null);
});

test('instances at any depth come as copies of their data', async () => {
  const result = await run(() => {
    class Leaf {
      size = 1n;
      grow() {}
    }
    return { leaves: new Map([['a', [new Leaf()]]]) };
  });
  assert.deepEqual(result, { leaves: new Map([['a', [{ size: 1n }]]]) });
});

test('a result that would need the child is refused', async () => {
  const code = 'ERR_UNSENDABLE';
  await assert.rejects(
    run(() => ({ next: () => 1 })),
    { code, message: /next/ },
  );
  await assert.rejects(
    run(async function* () {}),
    { code },
  );
});

test('a throw or a death rejects', async () => {
  await assert.rejects(
    run(() => JSON.parse('{')),
    SyntaxError,
  );
  await assert.rejects(
    run(() => process.kill(process.pid, 'SIGKILL')),
    { code: 'ERR_WORKER_EXITED', signal: KILLED.signal },
  );
});

test('timeout kills a child that spins, and leaves alone one that ends in time', async () => {
  const spin = () => {
    for (;;);
  };
  await assert.rejects(run(spin, { timeout: 200 }), { code: 'ERR_TIMEOUT', message: /200 ms.*"timeout"/ });
  assert.equal(await run(() => 1, { timeout: 600_000 }), 1);
});

test('an abort kills the child, and rejects with the reason', async () => {
  const controller = new AbortController();
  const reason = new Error('enough');
  let status;
  const spin = (started) => {
    started();
    for (;;);
  };
  const options = { args: [() => controller.abort(reason)], onExit: (ended) => (status = ended) };
  await assert.rejects(run(spin, { ...options, signal: controller.signal }), (thrown) => thrown === reason);
  assert.deepEqual(status, { code: null, signal: 'SIGKILL' });
});

test('a signal that is already aborted starts nothing', async (t) => {
  const onExit = t.mock.fn();
  await assert.rejects(run(Map, { signal: AbortSignal.abort(), onExit }), { name: 'AbortError' });
  assert.equal(onExit.mock.callCount(), 0);
});

test('a finished run leaves no listener on its signal', async () => {
  const { signal } = new AbortController();
  await run(() => 1, { signal });
  assert.deepEqual(getEventListeners(signal, 'abort'), []);
});

test('options that need a worker are refused', async () => {
  for (const options of [{ socket: false }, { stdio: 'pipe' }, { startTimeout: 1 }, { timeout: -1 }]) {
    const message = new RegExp(`"${Object.keys(options)}"`);
    await assert.rejects(run(Map, options), { code: 'ERR_INVALID_OPTION', message });
  }
});

test('its output is inherited where configure asks for a pipe, and follows any other setting', async (t) => {
  const script = `const { configure, run } = await import('forkline');
    for (const [stdio, own] of [['pipe'], ['ignore'], ['pipe', 'ignore'], ['ignore', 'inherit']]) {
      configure({ stdio });
      await run((text) => console.log(text), { args: [stdio + ' ' + own], stdio: own });
    }`;
  const { code, stdout } = await startNode(t, ['--input-type=module', '-e', script]).ended;
  assert.deepEqual([code, stdout], [0, 'pipe undefined\nignore inherit\n']);
});
