import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROOT, startNode, tempFolder } from '../../support/processes.js';

function watch(t, body) {
  const program = `import { unlessStuck } from ${JSON.stringify(`${ROOT}src/space/store/watchdog.ts`)};
    await unlessStuck(300, (step) => { ${body} });`;
  const args = ['--import', import.meta.resolve('tsx'), '--input-type=module', '-e', program];
  return startNode(t, args, { cwd: tempFolder(t) }).ended;
}

test('a task that spins ends its process', async (t) => {
  assert.equal((await watch(t, 'for (;;);')).signal, 'SIGILL');
});

test('a task that makes progress, or waits, is left alone', async (t) => {
  const working = 'for (const end = Date.now() + 800; Date.now() < end; ) step();';
  const waiting = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 800);';
  const { code, stderr } = await watch(t, working + waiting);
  assert.equal(code, 0, stderr);
});
