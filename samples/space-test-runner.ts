// Hands out test files as leases. One worker is killed while it holds a file, and another runs that file.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { spawn } from 'forkline';
import { connectSpace, createSpace } from 'forkline/space';

const TESTS = {
  'add.mjs': 'assert.equal(1 + 1, 2);',
  'round.mjs': 'assert.equal(0.1 + 0.2, 0.3);',
  'sort.mjs': 'assert.deepEqual([2, 1].sort(), [1, 2]);',
};

async function runner(uri: string) {
  const space = await connectSpace(uri);
  return {
    async work({ doomed = false } = {}) {
      for (;;) {
        const lease = await space.lease({ test: String }, { ttl: 60_000 });
        if (doomed) process.kill(process.pid, 'SIGKILL');
        const { test } = lease.tuple;
        const outcome = await import(pathToFileURL(test).href).then(
          () => 'passed',
          () => 'failed',
        );
        await lease.complete({ test, outcome });
      }
    },
  };
}

const folder = mkdtempSync(join(tmpdir(), 'tests-'));
const space = await createSpace();
for (const [name, code] of Object.entries(TESTS)) {
  writeFileSync(join(folder, name), `import assert from 'node:assert';\n${code}\n`);
  await space.write({ test: join(folder, name) });
}

const [unlucky, ...others] = await Promise.all([1, 2, 3].map(() => spawn(runner, { args: [space.uri] })));
await unlucky.object.work({ doomed: true }).catch((error) => console.log(`a worker died of ${error.signal}`));
// They work until the space closes under them.
const working = Promise.allSettled(others.map((worker) => worker.object.work()));

for (const name of Object.keys(TESTS)) {
  const { outcome } = await space.take({ test: join(folder, name), outcome: String });
  console.log(`${name} ${outcome}`);
}

await space.close();
await working;
await Promise.all(others.map((worker) => worker.shutdown()));
rmSync(folder, { recursive: true });
