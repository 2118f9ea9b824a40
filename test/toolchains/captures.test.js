// One program that uses its file in every way, under each tool that rewrites how a file is used.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { packedApp } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';
import { outputOf, resultsIn } from './support.js';

const EXPECTED = {
  node: ['b', 'c', '/', 'function'],
  package: ['Program', 'function'],
  own: ['main', 1, 1, 2, 'shape'],
  mutual: [true, false],
  extended: 'square of 4 with a/b',
  imported: 'shape of 3 with a/b',
  exported: 6,
  shadowed: 'inner',
  circular: 'leaf of app',
  evaluated: [5, 'b'],
  assigned: '"changing"',
  socket: '"server" (the factory → listen → server)',
};

function appIn({ extension, commonJs, importAs = extension, runner }) {
  const number = extension === 'ts' ? ': number' : '';
  const statement = (module, common) => (commonJs ? common : module);
  const lib = `./lib.${importAs}`;
  const library = `
    ${statement("import { join } from 'node:path';", "const { join } = require('node:path');")}
    ${statement('export let count = 0;', 'exports.count = 0;')}
    function bump() { return ${statement('++count', '++exports.count')}; }
    class Shape {
      sides${number};
      constructor(sides${number}) { this.sides = sides; }
      name() { return 'shape'; }
      describe() { return \`\${this.name()} of \${this.sides} with \${join('a', 'b')}\`; }
    }
    const main = () => 'main';
    ${statement('export { bump, Shape }; export default main;', 'Object.assign(exports, { bump, Shape, main });')}`;
  const leaf = `
    ${statement(`import './app.test.${importAs}';`, `require('./app.test.${importAs}');`)}
    const owner = 'app';
    ${statement('export const leaf', 'exports.leaf')} = () => 'leaf of ' + owner;`;
  const imports = statement(
    `import { createRequire } from 'node:module';
    import { createServer } from 'node:net';
    import path, { basename, dirname as folderOf } from 'node:path';
    import * as os from 'node:os';
    import * as acorn from 'acorn';
    import { evaluate, run, spawn } from 'forkline';
    import main, {
      bump as next, // renamed
      count,
      Shape,
    } from '${lib}';
    import * as library from '${lib}';
    import { leaf } from './leaf.${importAs}';
    const required = createRequire(process.cwd() + '/')('tmp-promise');`,
    `const { createServer } = require('node:net');
    const path = require('node:path');
    const { basename, dirname: folderOf } = path;
    const os = require('node:os');
    const acorn = require('acorn');
    const { evaluate, run, spawn } = require('forkline');
    const { main, bump: next, Shape } = require('${lib}');
    const library = require('${lib}');
    const { leaf } = require('./leaf.${importAs}');
    const required = require('tmp-promise');`,
  );
  const app = `
    ${imports}
    ${runner ? `import { test } from '${runner}';` : 'const test = (_name, body) => body();'}
    console.log('ENTRY');
    const server = createServer();
    const listen = () => server.address();
    let changing = 0;
    const isEven = (n${number}) => n === 0 || isOdd(n - 1);
    function isOdd(n${number}) { return n > 0 && isEven(n - 1); }
    class Square extends Shape {
      static sides = 4;
      constructor() { super(Square.sides); }
      name() { return 'square'; }
    }
    ${statement('export const FACTOR', 'const FACTOR = exports.FACTOR')} = 3;
    ${statement('export const triple', 'const triple = exports.triple')} = (n${number}) => n * FACTOR;
    const using = async (starting, use) => { const worker = await starting; return use(worker.object).finally(() => worker.shutdown()); };
    const cases = {
      node: () => run(() => [basename('a/b'), folderOf('c/d'), path.sep, typeof os.cpus]),
      package: () => run(() => [acorn.parse('', { ecmaVersion: 5 }).type, typeof required.dir]),
      own: () => run(() => [main(), next(), ${statement('count', 'library.count')}, library.bump(), new library.Shape(1).name()]),
      mutual: () => run(() => [isEven(10), isOdd(10)]),
      extended: () => using(spawn(() => new Square()), (square) => square.describe()),
      imported: () => using(spawn(Shape, { args: [3] }), (shape) => shape.describe()),
      exported: () => run(() => triple(2)),
      shadowed: () => run(() => { const server = 'inner'; return ((listen) => listen)(server); }),
      circular: () => run(() => leaf()),
      evaluated: () => using(spawn(Square), (square) => evaluate(square, (own) => [own.sides + next(), basename('a/b')])),
      assigned: () => run(() => changing++).catch((error) => /"\\w+"/.exec(error.message)[0]),
      socket: () => run(() => listen()).catch((error) => /".*?\\)/.exec(error.message)[0]),
    };
    test('every case', async () => {
      next();
      const results = {};
      for (const [name, start] of Object.entries(cases)) results[name] = await start().catch((error) => error.message);
      console.log('RESULT', JSON.stringify(results));
    });`;
  return { [`lib.${extension}`]: library, [`leaf.${extension}`]: leaf, [`app.test.${extension}`]: app };
}

const project = (type, files) => packedApp({ 'package.json': JSON.stringify({ type }), ...files });
const bin = (name) => join(ROOT, 'node_modules/.bin', name);

async function assertWorks(t, cwd, args, env, expected = EXPECTED) {
  const output = await outputOf(startNode(t, args, { cwd, env }));
  assert.deepEqual(resultsIn(output), [expected]);
  assert.equal(output.match(/ENTRY/g).length, 1, 'the entry file runs once');
}

for (const type of ['module', 'commonjs']) {
  const commonJs = type === 'commonjs';
  const typed = appIn({ extension: 'ts', importAs: 'js' });

  test(`plain JavaScript (${type})`, (t) =>
    assertWorks(t, project(type, appIn({ extension: 'js', commonJs })), ['app.test.js']));

  test(`tsx (${type})`, (t) => assertWorks(t, project(type, typed), [bin('tsx'), 'app.test.ts']));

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
}

const VITEST = [bin('vitest'), 'run', '--testTimeout=120000', '--disableConsoleIntercept'];

test('vitest', (t) => assertWorks(t, project('module', appIn({ extension: 'js', runner: 'vitest' })), VITEST));

test('vitest, with a module that only it can load: the error names it and what to do', async (t) => {
  const cwd = project('module', {
    'inner.js': 'export const one = 1;',
    'lib.js': "import { one } from './inner'; export const first = () => one;",
    'typed.mts': 'export enum Size { Small = 2 } export const small = (): Size => Size.Small;',
    'app.test.js': `
      import { run } from 'forkline';
      import { test } from 'vitest';
      import { first } from './lib.js';
      import { small } from './typed.mts';
      test('it', async () => {
        const outcomes = [run(() => first()), run(() => small())].map((outcome) => outcome.catch((error) => error.message));
        console.log('RESULT', JSON.stringify(await Promise.all(outcomes)));
      });`,
  });
  const [[plain, typed]] = resultsIn(await outputOf(startNode(t, VITEST, { cwd })));
  assert.match(plain, /lib\.js without Vitest.*--import/s);
  // Where Node reads no TypeScript, the functions of such a module travel as text.
  if (process.features.typescript) assert.match(typed, /typed\.mts without Vitest/);
  else assert.equal(typed, 2);
});

test("V8's coverage of the parent still counts blocks", async (t) => {
  const cwd = project('module', {
    'app.js': `
      import { run } from 'forkline';
      const sign = (n) => (n > 0 ? 'plus' : 'never');
      sign(1);
      await run(() => sign.name);
      sign(1);`,
  });
  const folder = join(cwd, 'coverage');
  const parent = startNode(t, ['app.js'], { cwd, env: { NODE_V8_COVERAGE: folder } });
  await outputOf(parent);
  const report = readdirSync(folder).find((name) => name.includes(`-${parent.pid}-`));
  const { functions } = JSON.parse(readFileSync(join(folder, report), 'utf8')).result.find(({ url }) =>
    url.endsWith('/app.js'),
  );
  const { ranges } = functions.find(({ functionName }) => functionName === 'sign');
  assert.deepEqual(
    ranges.map(({ count }) => count),
    [2, 0],
  );
});
