import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { ROOT } from '../support/processes.js';

for (const [name, flags] of Object.entries({
  'as it is': [],
  'with exact optional properties': ['--exactOptionalPropertyTypes'],
})) {
  test(`a strict consumer of the cluster compiles ${name}`, () => {
    const args = ['-p', 'test/types/cluster', ...flags];
    const { status, stdout } = spawnSync('node_modules/.bin/tsc', args, { cwd: ROOT, encoding: 'utf8' });
    assert.equal(status, 0, stdout);
  });
}
