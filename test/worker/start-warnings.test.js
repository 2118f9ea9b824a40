import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pool } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();

test('a later worker that never finishes loading gives a warning that names startTimeout', async (t) => {
  const mark = join(tempFolder(t), 'stall');
  const source = () => (existsSync(mark) ? new Promise(() => {}) : { die: () => process.exit(1) });
  const { object } = await keep(pool(source, { size: 1 }));
  writeFileSync(mark, '');
  const warned = once(process, 'warning');
  await assert.rejects(object.die(), { code: 'ERR_WORKER_EXITED' });
  assert.match((await warned)[0].message, /still loading its source.*"startTimeout"/);
});
