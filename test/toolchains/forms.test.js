import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { packedApp } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';
import { outputOf, resultsIn } from './support.js';

const EXPECTED = {
  factory: 3,
  importing: 12,
  module: 2,
  export: 22,
  class: 32,
  object: 42,
  init: 57,
  pool: 2,
  threads: 2,
  run: 42,
  captured: { count: 0 },
};

/** An app that tries every source form, and the module that it loads, in one dialect. */
function appIn({ extension, commonJs, importAs = extension, runner }) {
  const number = extension === 'ts' ? ': number' : '';
  const take = (names, from) =>
    commonJs ? `const { ${names} } = require('${from}');` : `import { ${names} } from '${from}';`;
  const library = `
    class Counter {
      count${number} = 0;
      constructor(start${number} = 0) { this.count = start; }
      add(step${number}) { return step > 0 ? (this.count += step) : this.count; }
    }
    const add = (step${number}) => step;
    ${commonJs ? 'module.exports =' : 'export'} { Counter, add };`;
  const app = `
    ${take('pool, run, spawn', 'forkline')}
    ${take('Counter', `./counter.${importAs}`)}
    ${runner ? take('test', runner) : 'const test = (_name, body) => body();'}
    class Local extends Counter {}
    const library = './counter.${importAs}';
    const forms = {
      factory: () => spawn((start${number}) => ({ add: (step${number}) => start + step }), { args: [1] }),
      importing: () => spawn(async () => new (await import('./counter.${importAs}')).Counter(10)),
      module: () => spawn(library),
      export: () => spawn(library, { export: 'Counter', args: [20] }),
      class: () => spawn(Local, { args: [30] }),
      object: () => spawn(new Local(40)),
      init: () => spawn(Counter, { args: [50], init: (counter) => counter.add(5) }),
      pool: () => pool(library, { size: 1 }),
      threads: () => spawn(library, { threads: 1 }),
    };
    test('every form', async () => {
      const results = {};
      for (const [name, start] of Object.entries(forms)) {
        const use = (worker) => worker.object.add(2).finally(() => worker.shutdown());
        results[name] = await start().then(use).catch((error) => error.message);
      }
      results.run = await run((a${number}) => a * 7, { args: [6] }).catch((error) => error.message);
      results.captured = await run(() => new Counter()).catch((error) => error.message);
      console.log('RESULT', JSON.stringify(results));
    });`;
  return { [`counter.${extension}`]: library, [`app.test.${extension}`]: app };
}

const project = (type, files) => packedApp({ 'package.json': JSON.stringify({ type }), ...files });
const bin = (name) => join(ROOT, 'node_modules/.bin', name);

async function assertWorks(t, cwd, args, env) {
  const output = await outputOf(startNode(t, args, { cwd, env }));
  assert.deepEqual(resultsIn(output), [EXPECTED]);
  return output;
}

for (const type of ['module', 'commonjs']) {
  const commonJs = type === 'commonjs';
  const plain = appIn({ extension: 'js', commonJs });
  const typed = appIn({ extension: 'ts', importAs: 'js' });

  test(`plain JavaScript (${type})`, (t) => assertWorks(t, project(type, plain), ['app.test.js']));

  test(`the tsx command (${type})`, (t) => assertWorks(t, project(type, typed), [bin('tsx'), 'app.test.ts']));

  test(`--import tsx (${type})`, (t) =>
    assertWorks(t, project(type, typed), ['--import', import.meta.resolve('tsx'), 'app.test.ts']));

  test(`the output of tsc (${type})`, (t) => {
    const cwd = project(type, typed);
    const flags = ['--module', commonJs ? 'commonjs' : 'nodenext', '--target', 'es2022', '--noCheck'];
    execFileSync(bin('tsc'), [...flags, '--outDir', 'out', 'app.test.ts'], { cwd });
    return assertWorks(t, cwd, ['out/app.test.js']);
  });

  if (process.features.typescript) {
    test(`Node's type stripping (${type})`, (t) =>
      assertWorks(t, project(type, appIn({ extension: 'ts', commonJs })), ['app.test.ts']));
  }

  test(`istanbul's instrumentation (${type})`, (t) => {
    const instrumenter = createInstrumenter({ esModules: !commonJs });
    const files = Object.entries(plain).map(([name, text]) => [name, instrumenter.instrumentSync(text, name)]);
    return assertWorks(t, project(type, Object.fromEntries(files)), ['app.test.js']);
  });
}

const VITEST = [bin('vitest'), 'run', '--testTimeout=120000', '--disableConsoleIntercept'];

for (const pool of ['forks', 'threads']) {
  test(`vitest, in ${pool}`, (t) =>
    assertWorks(t, project('module', appIn({ extension: 'js', runner: 'vitest' })), [...VITEST, `--pool=${pool}`]));
}

test('vitest, with TypeScript that the child loads through tsx', (t) => {
  const cwd = project('module', appIn({ extension: 'ts', runner: 'vitest' }));
  return assertWorks(t, cwd, VITEST, { NODE_OPTIONS: `--import ${import.meta.resolve('tsx')}` });
});

test('NODE_V8_COVERAGE, which counts what ran in a child', async (t) => {
  const cwd = project('module', appIn({ extension: 'js' }));
  const folder = join(cwd, 'coverage');
  await assertWorks(t, cwd, ['app.test.js'], { NODE_V8_COVERAGE: folder });
  const scripts = readdirSync(folder).flatMap((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).result);
  const functions = scripts.filter(({ url }) => url.endsWith('/counter.js')).flatMap(({ functions }) => functions);
  assert.ok(functions.some(({ functionName, ranges }) => functionName === 'add' && ranges[0].count > 0));
});

test("the test runner's coverage, which counts what ran in a child", async (t) => {
  const cwd = project('module', appIn({ extension: 'js', runner: 'node:test' }));
  const output = await assertWorks(t, cwd, ['--test', '--test-reporter=spec', '--experimental-test-coverage']);
  assert.match(output, /counter\.js +\| 100\.00 \| +[\d.]+ \| +100\.00/);
});

test('vitest, with imports of a package, a built-in module, and files inside and outside its root', async (t) => {
  const cwd = project('module', {
    'outside.js': "export default 'outside'",
    'root/é b.js': "export default 'inside'",
    'root/test/é b.js': "export default 'beside'",
    'root/test/app.test.js': `
      import { run } from 'forkline';
      import { test } from 'vitest';
      test('imports', async () => console.log('RESULT', JSON.stringify(await run(async () => [
        typeof (await import('forkline')).spawn,
        (await import('path')).sep,
        (await import('../../outside.js')).default,
        (await import('../é b.js')).default,
        (await import('./é b')).default,
      ]))));`,
  });
  const output = await outputOf(startNode(t, [...VITEST, '--root=root'], { cwd }));
  assert.deepEqual(resultsIn(output), [['function', '/', 'outside', 'inside', 'beside']]);
});
