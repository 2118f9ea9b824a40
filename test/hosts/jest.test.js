import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startNode } from '../support/processes.js';
import { project, toolPath } from './support.js';

const FILES = {
  'lib.js': 'let count = 0; exports.next = () => ++count; exports.Tally = class { next() { return exports.next(); } };',
  'point.js': "exports.Point = class Point {}; require('forkline').registerClass(exports.Point);",
  'app.test.js': `
    const { basename } = require('node:path');
    const { connect, evaluate, ForklineError, pool, run, spawn, spawnSync, sync } = require('forkline');
    const { createSpace } = require('forkline/space');
    const { next, Tally } = require('./lib');

    const twice = (number) => 2 * number;

    test('code sees its file, and values belong to the test', async () => {
      next();
      const value = await run(() => ({ list: [basename('a/b'), twice(next())], at: new Date(0), bytes: Buffer.from('a'), map: new Map([[1, {}]]) }));
      expect(value).toStrictEqual({ list: ['b', 2], at: new Date(0), bytes: Buffer.from('a'), map: new Map([[1, {}]]) });
    });

    test('every form', async () => {
      const starts = [spawn(Tally), spawn(new Tally()), spawn('./lib.js'), spawn(() => import('./lib.js')), pool(() => require('./lib'), { size: 1 })];
      for (const worker of await Promise.all(starts)) {
        expect(await worker.object.next()).toBe(1);
        expect(await evaluate(worker.object, (object) => twice(object.next()))).toBe(4);
        await worker.shutdown();
      }
    });

    test('errors, clients, sync proxies and the space', async () => {
      await expect(run(() => null.field)).rejects.toThrow(TypeError);
      await expect(run(() => process.exit(1))).rejects.toBeInstanceOf(ForklineError);
      const worker = spawnSync(() => [{ n: 1 }, { n: 2 }]);
      expect(sync(worker.object).filter(({ n }) => n > 1)).toStrictEqual([{ n: 2 }]);
      const client = await connect(worker.uri);
      expect(await client.object.concat([Buffer.alloc(1)])).toStrictEqual([{ n: 1 }, { n: 2 }, Buffer.alloc(1)]);
      await client.close();
      const space = await createSpace();
      await space.write(['job', 7]);
      expect(await space.take(['job', Number])).toStrictEqual(['job', 7]);
      await space.close();
    });

    test('a module that registers a class can be run again', async () => {
      require('./point');
      jest.resetModules();
      const { Point } = require('./point');
      expect(await run(() => new (require('./point').Point)())).toBeInstanceOf(Point);
    });

    test('fake timers stop nothing', async () => {
      jest.useFakeTimers();
      expect(await run(() => 3)).toBe(3);
      jest.useRealTimers();
    });`,
  'other.test.js': "test('runs', async () => expect(await require('forkline').run(() => 3)).toBe(3));",
};

async function assertPasses(t, files, count, flags, jest = {}) {
  const cwd = project({ jest }, files);
  const args = [toolPath('jest/bin/jest.js'), '--testTimeout=60000', `--cacheDirectory=${cwd}/cache`, ...flags];
  const { code, stderr } = await startNode(t, args, { cwd }).ended;
  assert.equal(code, 0, stderr);
  assert.match(stderr, new RegExp(`Tests: +${count} passed`));
  assert.doesNotMatch(stderr, /did not exit|failed to exit/);
}

for (const flags of [['--runInBand'], ['--maxWorkers=2', '--coverage']]) {
  test(`Jest with its default settings and ${flags.join(' ')}`, (t) => assertPasses(t, FILES, 6, flags));
}

test('Jest with jsdom', (t) =>
  assertPasses(t, FILES, 6, ['--runInBand'], { testEnvironment: toolPath('jest-environment-jsdom') }));

test("ts-jest, where the child loads TypeScript with the project's compiler", (t) => {
  const files = {
    'node_modules/typescript/index.js': `module.exports = require('${toolPath('typescript')}');`,
    'tsconfig.json': '{ "compilerOptions": { "isolatedModules": true, "module": "commonjs", "target": "es2022" } }',
    'kinds.ts': 'export enum Kind { A = 1 }',
    'math.ts': "import { Kind } from './kinds';\nexport const add = (a: number, b: number) => a + b + Kind.A;",
    'app.test.ts': `
      import { run, spawn } from 'forkline';
      import { add } from './math';
      test('every form', async () => {
        for (const worker of await Promise.all([spawn(() => import('./math')), spawn<typeof import('./math')>('./math.ts')])) {
          expect(await worker.object.add(1, 2)).toBe(4);
          await worker.shutdown();
        }
        expect(await run(() => add(1, 2))).toBe(4);
      });`,
  };
  return assertPasses(t, files, 1, ['--runInBand'], { transform: { '\\.ts$': toolPath('ts-jest') } });
});

test('loaded as CommonJS and as an ES module, it is one library, with one guardian and one registry', async (t) => {
  const cwd = project(
    {},
    {
      'app.cjs': `
      const started = [];
      require('node:diagnostics_channel').subscribe('child_process', (message) => started.push(message.process));
      const common = require('forkline');
      import('forkline').then(async (module) => {
        class Point {}
        common.registerClass(Point);
        common.configure({ env: { SHARED: 'yes' } });
        const workers = await Promise.all([common, module].map(({ spawn }) => spawn(() => process.env)));
        let refusal;
        try { module.registerClass(class Point {}); } catch (error) { refusal = error; }
        console.log(JSON.stringify([
          common.spawn === module.spawn,
          common.ForklineError === module.ForklineError && refusal instanceof common.ForklineError,
          started.filter(({ spawnargs }) => spawnargs.includes('forkline-guardian')).length,
          common.sync(workers[1].object).SHARED,
        ]));
      });`,
    },
  );
  const { code, stdout, stderr } = await startNode(t, ['--no-experimental-require-module', 'app.cjs'], { cwd }).ended;
  assert.deepEqual([code, stdout], [0, '[true,true,1,"yes"]\n'], stderr);
});
