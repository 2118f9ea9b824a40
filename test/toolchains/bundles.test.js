import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import { packedApp } from '../support/packed.js';
import { startNode, tempFolder } from '../support/processes.js';
import { outputOf } from './support.js';

const APP = `
  import { pool, run, spawn } from 'forkline';
  console.log('started');
  class Base { add(step) { return 40 + step; } }
  class Counter extends Base {}
  const use = (worker) => worker.object.add(2).finally(() => worker.shutdown());
  const tries = [run(async () => (await import('node:path')).sep), spawn(Counter).then(use), pool(new Counter()).then(use)];
  Promise.all(tries.map((result) => result.catch((error) => error.code + ' ' + error.message)))
    .then((results) => console.log(JSON.stringify({ results })));`;

async function runBundle(t, cwd, format, external) {
  const outfile = join(cwd, format === 'esm' ? 'out.mjs' : 'out.cjs');
  const entryPoints = [join(packedApp({ 'app.mjs': APP }), 'app.mjs')];
  buildSync({
    entryPoints,
    outfile,
    format,
    external,
    bundle: true,
    minify: true,
    platform: 'node',
    logLevel: 'error',
  });
  const [first, second, ...rest] = (await outputOf(startNode(t, [outfile], { cwd }))).split('\n');
  assert.deepEqual([first, rest], ['started', ['']], 'the app runs once');
  return JSON.parse(second);
}

for (const format of ['esm', 'cjs']) {
  test(`a minified ${format} bundle works with no node_modules`, async (t) => {
    assert.deepEqual((await runBundle(t, tempFolder(t), format, [])).results, ['/', 42, 42]);
  });

  test(`a minified ${format} bundle works with forkline external`, async (t) => {
    assert.deepEqual((await runBundle(t, packedApp(), format, ['forkline'])).results, ['/', 42, 42]);
  });
}
