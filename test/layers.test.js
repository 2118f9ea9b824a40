import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));
/** The loose files of src/ come first, except index.ts, which gathers the library for the command line and for users. */
const LAYERS = ['.', 'wire', 'rpc', 'transport', 'child', 'worker', 'pool', 'space', 'cluster', 'index', 'cli'];

function rankOf(path) {
  const layer = path.includes('/') ? path.split('/')[0] : /^index\.[jt]s$/.test(path) ? 'index' : '.';
  assert.ok(LAYERS.includes(layer), `src/${path} is in no layer`);
  return LAYERS.indexOf(layer);
}

function importsFromBelow(path, text) {
  const rank = rankOf(path);
  return [...text.matchAll(/\b(?:from|import)\s*\(?\s*'(\.\.?\/[^']+)'/g)]
    .map(([, specifier]) => join(dirname(path), specifier))
    .filter((target) => !target.startsWith('../') && rankOf(target) > rank)
    .map((target) => `${path} imports ${target}`);
}

test('no folder imports from one below it', () => {
  const paths = readdirSync(SOURCE, { recursive: true }).filter((path) => path.endsWith('.ts'));
  assert.ok(paths.includes('rpc/call.ts'));
  assert.deepEqual(
    paths.flatMap((path) => importsFromBelow(path, readFileSync(join(SOURCE, path), 'utf8'))),
    [],
  );
});

test('every form of import is seen', () => {
  const forms = [
    "import type { A } from '../pool/a.js'",
    "export * from '../index.js'",
    "import '../cli/a.js'",
    "await import('../space/a.js')",
  ];
  for (const form of forms) assert.equal(importsFromBelow('rpc/a.ts', form).length, 1, form);
  assert.deepEqual(importsFromBelow('rpc/a.ts', "import { a } from '../wire/a.js'"), []);
});
