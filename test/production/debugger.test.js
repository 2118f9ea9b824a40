import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import connectTo from 'chrome-remote-interface';
import { evaluate, pool } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const STUCK = new URL('./modules/stuck.js', import.meta.url);
const TIMEOUT_MS = 500;

async function attach(t, object) {
  const target = await evaluate(object, () => process.getBuiltinModule('node:inspector').url());
  assert.match(target, /^ws:\/\/127\.0\.0\.1:\d+\//);
  const client = await connectTo({ target, local: true });
  t.after(() => client.close());
  await client.Debugger.enable();
  return client;
}

test('a worker stops at a breakpoint for longer than its timeout and its health check, and goes on', async (t) => {
  const healthCheck = { interval: 50, timeout: TIMEOUT_MS };
  const workers = await keep(pool(STUCK, { size: 1, inspect: true, timeout: TIMEOUT_MS, healthCheck, stdio: 'pipe' }));
  const [pid] = workers.pids;
  const client = await attach(t, workers.object);
  await client.Debugger.setBreakpointByUrl({ url: STUCK.href, lineNumber: 3 });
  const paused = client.Debugger.paused();
  const answer = workers.object.validate('aaa');
  assert.equal((await paused).callFrames[0].functionName, 'validate');
  await sleep(3 * TIMEOUT_MS);
  assert.deepEqual(
    workers.workers().map(({ state, calls }) => [state, calls[0].method]),
    [['busy', 'validate']],
  );
  await client.Debugger.resume();
  assert.equal(await answer, true);

  await client.close();
  await assert.rejects(workers.object.waitForEver(), { code: 'ERR_TIMEOUT', pid });
});

test('each worker has a port of its own, and an attached debugger does not hold up its end', async (t) => {
  const statuses = [];
  const onExit = (status) => statuses.push(status);
  const workers = await keep(pool(STUCK, { size: 2, inspect: true, stdio: 'pipe', grace: 60_000, onExit }));
  const urls = await workers.broadcast((object) =>
    evaluate(object, () => process.getBuiltinModule('node:inspector').url()),
  );
  assert.equal(new Set(urls.map(({ value }) => new URL(value).port)).size, 2);
  const gone = once(await attach(t, workers.object), 'disconnect');
  await Promise.all([workers.shutdown(), gone]);
  assert.deepEqual(statuses, Array(2).fill({ code: 0, signal: null }));
});
