// The consumer is both compiled and run, so that each claim of the types is checked against what happens.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ROOT, startNode } from '../support/processes.js';

const CONSUMER = 'test/types/consumer';

for (const [name, flags] of Object.entries({
  'without the DOM': [],
  'with the DOM': ['--lib', 'es2023,esnext.disposable,dom'],
  'with exact optional properties': ['--exactOptionalPropertyTypes'],
})) {
  test(`a strict consumer compiles ${name}`, () => {
    const { status, stdout } = spawnSync('node_modules/.bin/tsc', ['-p', CONSUMER, ...flags], {
      cwd: ROOT,
      encoding: 'utf8',
    });
    assert.equal(status, 0, stdout);
  });
}

for (const file of ['handles.ts', 'pools.ts', 'sources.ts', 'spaces.ts', 'values.ts']) {
  test(`${file} runs as its types say`, async (t) => {
    const { code, stdout, stderr } = await startNode(t, [
      '--import',
      'tsx',
      '--test-reporter=tap',
      `${CONSUMER}/${file}`,
    ]).ended;
    assert.equal(code, 0, stdout + stderr);
    assert.match(stdout, /^# pass [1-9]/m);
  });
}

test('the declarations hold no any', () => {
  const files = readdirSync(`${ROOT}/dist/types`, { recursive: true }).filter((path) => path.endsWith('.d.ts'));
  assert.ok(files.includes('index.d.ts'));
  for (const file of files) {
    const code = readFileSync(`${ROOT}/dist/types/${file}`, 'utf8').replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '');
    // `match.any` is a name, not the type.
    assert.doesNotMatch(code, /\bany\b(?!:)/, file);
  }
});
