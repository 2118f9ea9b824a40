import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { pool, spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const source = () => ({ math: { one: () => 1 }, fail: () => JSON.parse('{'), die: () => process.exit(3) });

function record(t, name) {
  const events = [];
  const listener = (event) => events.push(event);
  subscribe(`forkline:${name}`, listener);
  t.after(() => unsubscribe(`forkline:${name}`, listener));
  return events;
}

test('each start and each exit is published, through a restart', async (t) => {
  const [starts, exits] = [record(t, 'start'), record(t, 'exit')];
  const worker = await keep(spawn(source, { restart: true, psname: 'watched' }));
  const { pid } = worker;
  const [uri] = worker.uri.split('#');
  await assert.rejects(worker.object.die());
  await worker.object.math.one();
  await worker.shutdown();
  assert.deepEqual(starts, [
    { pid, psname: 'watched', uri },
    { pid: worker.pid, psname: 'watched', uri },
  ]);
  assert.deepEqual(exits, [
    { pid, code: 3, signal: null },
    { pid: worker.pid, code: 0, signal: null },
  ]);
});

test('a child that cannot load has an exit and no start', async (t) => {
  const [starts, exits] = [record(t, 'start'), record(t, 'exit')];
  await assert.rejects(
    spawn(() => JSON.parse('{')),
    SyntaxError,
  );
  assert.deepEqual([starts.length, exits.length], [0, 1]);
});

for (const [name, start] of Object.entries({ spawn, pool })) {
  test(`only the user's calls are published, once each, with ${name}`, async (t) => {
    const calls = record(t, 'call');
    const served = await keep(start(source, { healthCheck: { interval: 1, method: 'math.one' } }));
    await served.object.math.one();
    const error = await served.object.fail().catch((thrown) => thrown);
    const pid = served.pid ?? served.pids[0];
    await served.shutdown();
    const target = start === pool ? 'pool' : `worker ${served.pid}`;
    assert.deepEqual(
      calls.map((call) => ({ ...call, duration: call.duration > 0, waitTime: call.waitTime < call.duration })),
      [
        { target, pid, method: 'math.one', duration: true, waitTime: true, failed: false, error: undefined },
        { target, pid, method: 'fail', duration: true, waitTime: true, failed: true, error },
      ],
    );
  });
}
