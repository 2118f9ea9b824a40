import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import module from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { pool } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const skip = !module.enableCompileCache && 'This Node has no compile cache.';
const recycle = { calls: 1 };

/** A module with a branch at its top level that never runs. */
function moduleIn(t, answer = 1) {
  const file = join(tempFolder(t), 'branch.cjs');
  writeFileSync(file, `if (process.pid < 0) { console.log('never'); } exports.answer = () => ${answer};`);
  return file;
}

const unrunBlocksOf = (scripts, file) =>
  scripts.find(({ url }) => url.endsWith(file)).functions[0].ranges.filter(({ count }) => count === 0).length;

test('a recycled worker starts from what the last one compiled, and sees an edit', { skip }, async (t) => {
  const file = moduleIn(t);
  const options = { min: 0, max: 1, recycle, stdio: 'pipe', env: { NODE_DEBUG_NATIVE: 'COMPILE_CACHE' } };
  const workers = await pool(file, options);
  const trace = workers.stderr.toArray();
  const answers = [await workers.object.answer(), await workers.object.answer()];
  writeFileSync(file, 'exports.answer = () => 2;');
  answers.push(await workers.object.answer());
  await workers.shutdown();
  assert.deepEqual(answers, [1, 1, 2]);
  assert.equal((await trace).join('').match(/branch\.cjs was accepted/g).length, 1);
});

test('a pool has no cache unless it recycles, and leaves the choices of its user alone', { skip }, async (t) => {
  const own = tempFolder(t);
  const folderWith = async (options) => {
    const source = () => ({ folder: () => process.getBuiltinModule('node:module').getCompileCacheDir() });
    return (await keep(pool(source, { size: 1, ...options }))).object.folder();
  };
  assert.ok((await folderWith({ recycle })).startsWith(`${process.env.TMPDIR}/forkline-`));
  assert.ok((await folderWith({ recycle, env: { NODE_COMPILE_CACHE: own } })).startsWith(own));
  for (const options of [{}, { recycle, socket: false }, { recycle, env: { NODE_DISABLE_COMPILE_CACHE: '1' } }])
    assert.equal(await folderWith(options), undefined);
});

test('the coverage files of every worker are exact', async (t) => {
  const [file, reports] = [moduleIn(t), tempFolder(t)];
  const workers = await pool(file, { min: 0, max: 1, recycle, env: { NODE_V8_COVERAGE: reports } });
  for (let call = 0; call < 3; call++) await workers.object.answer();
  await workers.shutdown();
  const results = readdirSync(reports).map((name) => JSON.parse(readFileSync(join(reports, name), 'utf8')).result);
  assert.deepEqual(
    results.map((scripts) => unrunBlocksOf(scripts, file)),
    [1, 1, 1],
  );
});

test('so is the coverage that a worker collects for itself, after others have filled the cache', async (t) => {
  const source = () => ({
    async load(file, isCovered) {
      const session = new (await import('node:inspector/promises')).Session();
      session.connect();
      await session.post('Profiler.enable');
      if (isCovered) await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
      await import(file);
      process.getBuiltinModule('node:module').flushCompileCache?.();
      return isCovered && (await session.post('Profiler.takePreciseCoverage')).result;
    },
  });
  const [file, { object }] = [moduleIn(t), await keep(pool(source, { min: 0, max: 1, recycle }))];
  await object.load(file, false);
  assert.equal(unrunBlocksOf(await object.load(file, true), file), 1);
});
