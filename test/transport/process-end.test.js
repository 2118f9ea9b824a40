// Each program handles a signal in some way. It must do the same while it serves, and in a worker, as in plain Node.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { startNode, tempFolder } from '../support/processes.js';

const PROGRAMS = {
  'once, with a graceful end': () => process.once('SIGTERM', () => setTimeout(() => process.exit(7), 50)),
  prependOnceListener: () => process.prependOnceListener('SIGTERM', () => setTimeout(() => process.exit(7), 50)),
  'once, and the signal again': () =>
    process.once('SIGTERM', () => setTimeout(() => process.kill(process.pid, 'SIGTERM'), 20)),
  'a listener that acts only if it is alone': () =>
    process.on('SIGTERM', () => process.exit(process.listenerCount('SIGTERM') === 1 ? 7 : 8)),
  'a listener that was removed': () => process.on('SIGTERM', Math.abs).off('SIGTERM', Math.abs),
  'all listeners removed': () => process.on('SIGTERM', Math.abs).removeAllListeners('SIGTERM'),
  'an emit by hand': () => process.emit('SIGINT', 'SIGINT'),
};
const RAISE = "setInterval(() => {}, 1000); setTimeout(() => process.kill(process.pid, 'SIGTERM'), 10)";

async function endOf(t, script) {
  const folder = tempFolder(t);
  const program = `const { serve, spawn } = await import('forkline'); ${script}`;
  const { code, signal, stdout } = await startNode(t, ['--input-type=module', '-e', program], {
    env: { TMPDIR: folder },
  }).ended;
  assert.deepEqual(readdirSync(folder), [], script);
  return stdout ? JSON.parse(stdout) : { code, signal };
}

const inWorker = (body) => `const worker = await spawn(() => ({ go() { ${body} } }));
  worker.object.go().catch(() => {}); console.log(JSON.stringify(await worker.wait()))`;

for (const [name, program] of Object.entries(PROGRAMS)) {
  test(`SIGTERM does what it does in plain Node: ${name}`, async (t) => {
    const setUp = `(${program})();`;
    const scripts = [
      setUp + RAISE,
      `${setUp} await serve({}); ${RAISE}`,
      `await serve({}); ${setUp} ${RAISE}`,
      inWorker(setUp + RAISE),
    ];
    const [plain, ...others] = await Promise.all(scripts.map((script) => endOf(t, script)));
    assert.deepEqual(others, [plain, plain, plain]);
  });
}

test('other signals end a worker that spins, or pass it by, as in plain Node', async (t) => {
  for (const signal of ['SIGUSR2', 'SIGALRM']) {
    assert.deepEqual(await endOf(t, inWorker(`process.kill(process.pid, '${signal}'); for (;;);`)), {
      code: null,
      signal,
    });
  }
  const ignored = "process.kill(process.pid, 'SIGXFSZ'); setTimeout(() => process.exit(7), 50)";
  assert.deepEqual(await endOf(t, inWorker(ignored)), await endOf(t, ignored));
});

test('a closed server leaves the process as it found it', async (t) => {
  const script = `const state = () => process.eventNames().map((name) => [name, process.listenerCount(name)]).join();
    await (await serve({})).close();
    const [before, { emit }] = [state(), process];
    const server = await serve({});
    const isUntouched = process.emit === emit;
    await server.close();
    console.log(isUntouched && state() === before)`;
  assert.equal(await endOf(t, script), true);
});
