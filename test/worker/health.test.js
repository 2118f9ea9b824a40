import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { spawn } from 'forkline';
import { startParent } from '../support/parents.js';
import { kill } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { block, until } from '../support/wait.js';

const { keep } = tidyAfterEach();
const KILLED = { code: null, signal: 'SIGKILL' };
const healthCheck = { interval: 5, timeout: 400 };

class Patient {
  checks = 0;
  healthy() {
    this.checks++;
    if (this.illness === 'throws') throw new Error('no database');
    return this.illness === 'hangs' ? new Promise(() => {}) : this.illness !== 'false';
  }
  fallIll(illness) {
    this.illness = illness;
    while (illness === 'spins');
    return new Promise(() => {});
  }
  block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

for (const [illness, message] of Object.entries({
  false: /healthy\(\) returned false/,
  throws: /threw "no database"/,
  hangs: /no answer in 400 ms/,
})) {
  test(`a child is killed when its method ${illness === 'false' ? 'returns false' : illness}`, async () => {
    const worker = await keep(spawn(Patient, { healthCheck: { ...healthCheck, method: 'healthy' } }));
    const verdict = assert.rejects(worker.object.fallIll(illness), { code: 'ERR_WORKER_EXITED', message });
    // Answers to other calls do not excuse it.
    await until(() => worker.object.checks.then(() => false, Boolean), 'its end');
    await verdict;
    assert.deepEqual(await worker.wait(), KILLED);
  });
}

test('a child that spins or is stopped is killed and restarted', async () => {
  const exits = [];
  const worker = await keep(spawn(Patient, { healthCheck, restart: true, onExit: (status) => exits.push(status) }));
  await assert.rejects(worker.object.fallIll('spins'), /health check had no answer/);
  assert.equal(await worker.object.healthy(), true);
  kill(worker.pid, 'SIGSTOP');
  await assert.rejects(worker.object.healthy(), /health check had no answer/);
  assert.equal(await worker.object.healthy(), true);
  assert.deepEqual(exits, [KILLED, KILLED]);
});

test('a child that works through a long queue of short calls is healthy', async () => {
  const { object } = await keep(spawn(Patient, { healthCheck: { ...healthCheck, method: 'healthy' } }));
  const results = await Promise.all(Array.from({ length: 20 }, () => object.block(50)));
  assert.deepEqual(results, Array(20).fill('timed-out'));
});

test('a parent that blocks during a check does not kill the child', async () => {
  const source = (during) => ({ healthy: () => during() });
  let checks = 0;
  const during = () => void (++checks === 1 && block(900));
  const worker = await keep(spawn(source, { args: [during], healthCheck: { ...healthCheck, method: 'healthy' } }));
  await until(() => checks > 2 || worker.status, 'more checks');
  assert.equal(worker.status, undefined);
});

test('a parent that is suspended during a check does not kill the child', async (t) => {
  const parent = startParent(t, async ({ spawn, say }) => {
    let checks = 0;
    const during = () => {
      if (++checks === 3) void worker.shutdown();
      if (checks > 1) return;
      say('stopping');
      process.kill(process.pid, 'SIGSTOP');
    };
    const healthCheck = { interval: 5, timeout: 400, method: 'healthy' };
    const worker = await spawn((during) => ({ healthy: () => during() }), { args: [during], healthCheck });
    say(await worker.wait());
  });
  await parent.heard();
  await sleep(900);
  kill(parent.pid, 'SIGCONT');
  assert.deepEqual(await parent.heard(), { code: 0, signal: null });
  await parent.ended;
});
