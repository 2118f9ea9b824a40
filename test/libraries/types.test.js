import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { ROOT } from '../support/processes.js';

test("the libraries' types compile under strict, through proxies, evaluate and sync proxies", () => {
  const { status, stdout } = spawnSync('node_modules/.bin/tsc', ['-p', 'test/libraries'], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  assert.equal(status, 0, stdout);
});
