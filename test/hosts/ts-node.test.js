import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROOT, startNode } from '../support/processes.js';
import { project, toolPath } from './support.js';

const FILES = {
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      module: 'commonjs',
      target: 'es2022',
      strict: true,
      typeRoots: [`${ROOT}/node_modules/@types`],
      types: ['node'],
    },
  }),
  'kinds.ts': 'export enum Kind { A = 1 }',
  'math.ts': "import { Kind } from './kinds';\nexport const add = (a: number, b: number) => a + b + Kind.A;",
  'data.json': '{ "size": 4 }',
  // It is type-checked, against the declarations for CommonJS.
  'main.ts': `
    import { run, spawn, type Worker } from 'forkline';
    import { add } from './math';
    type Math = typeof import('./math');
    const starts: Promise<Worker<Math>>[] = [spawn(require.resolve('./math')), spawn('./math'), spawn(() => import('./math'))];
    const sums = starts.map(async (start) => (await start).object.add(1, 2));
    Promise.all([...sums, run(() => add(1, 2)), run('./data.json', { export: 'size' })]).then((all) => console.log(all.join()));`,
};

for (const [name, args] of Object.entries({
  'the ts-node command': [toolPath('ts-node/dist/bin.js')],
  '--require ts-node/register': ['--require', toolPath('ts-node/register/index.js')],
})) {
  test(`under ${name}, the child loads what the parent can require`, async (t) => {
    const { stdout, stderr } = await startNode(t, [...args, 'main.ts'], { cwd: project({}, FILES) }).ended;
    assert.equal(stdout, '4,4,4,4,4\n', stderr);
  });
}
