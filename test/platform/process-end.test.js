// Each program handles a signal in some way. It must do the same while it serves, and in a worker, as in plain Node.
import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startNode, tempFolder } from '../support/processes.js';
import { connected, SECRET, TCP } from '../support/servers.js';
import { block } from '../support/wait.js';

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

const ANSWERS_AND_ENDS = `{ get(size, end) {
  setTimeout(() => (writeFileSync(process.env.MARK, ''), end ? process.kill(process.pid, end) : process.exit()));
  return 'x'.repeat(size);
} }`;

for (const [name, start, end] of [
  ['a Unix server exits', `serve(${ANSWERS_AND_ENDS})`],
  ['a Unix server gets SIGTERM', `serve(${ANSWERS_AND_ENDS})`, 'SIGTERM'],
  ['a TCP server exits', `serve(${ANSWERS_AND_ENDS}, ${JSON.stringify(TCP)})`],
  ['a worker exits', `spawn(${ANSWERS_AND_ENDS}).then((worker) => (worker.wait(), worker))`],
]) {
  test(`a large answer reaches a client that was busy when ${name}`, async (t) => {
    const mark = join(tempFolder(t), 'ending');
    const program = `import { writeFileSync } from 'node:fs'; import { serve, spawn } from 'forkline'; console.log((await ${start}).uri)`;
    const uri = await startNode(t, ['--input-type=module', '-e', program], { env: { MARK: mark } }).line();
    const remote = await connected(t, { uri }, uri.startsWith('tcp') ? { secret: SECRET } : {});
    const answer = remote.get(6_000_000, end);
    while (!existsSync(mark)) block(1);
    assert.equal((await answer).length, 6_000_000);
  });
}
