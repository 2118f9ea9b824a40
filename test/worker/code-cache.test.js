import assert from 'node:assert/strict';
import { cpSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { run } from 'forkline';
import { ROOT, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

tidyAfterEach();

test('children start from the first cache, from a better one, and with flags that fit neither', async () => {
  const variants = [{}, { maxMessageBytes: 4096 }, {}, {}, {}, { maxHeapMb: 64 }, { execArgv: ['--no-lazy'] }];
  for (const [index, options] of variants.entries()) {
    assert.deepEqual(await run((n) => ({ n }), { ...options, args: [index] }), { n: index });
  }
});

test('a cache that cannot be made leaves no child waiting for it', async (t) => {
  const folder = tempFolder(t);
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true, filter: (path) => !path.endsWith('/types') });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const copy = await import(pathToFileURL(join(folder, 'dist/index.js')));
  const host = join(folder, 'dist/forkline-host.cjs');

  renameSync(host, `${host}.away`);
  await assert.rejects(
    copy.run(() => 1, { stdio: 'ignore' }),
    { code: 'ERR_WORKER_EXITED' },
  );
  renameSync(`${host}.away`, host);
  assert.equal(await copy.run(() => 1), 1);
});
