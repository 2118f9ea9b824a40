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

test('with tsconfig-paths, the child follows the same aliases', async (t) => {
  const { compilerOptions } = JSON.parse(FILES['tsconfig.json']);
  const cwd = project(
    {},
    {
      ...FILES,
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...compilerOptions, paths: { '@/*': ['./*'] } } }),
      'math.ts': FILES['math.ts'].replace('./kinds', '@/kinds'),
    },
  );
  const args = [toolPath('ts-node/dist/bin.js'), '-r', toolPath('tsconfig-paths/register.js'), 'main.ts'];
  const { stdout, stderr } = await startNode(t, args, { cwd }).ended;
  assert.equal(stdout, '4,4,4,4,4\n', stderr);
});

test('@babel/register, called by the entry file with extensions of its own', async (t) => {
  const presets = [toolPath('@babel/preset-typescript')];
  const plugins = [toolPath('@babel/plugin-transform-modules-commonjs')];
  const files = {
    ...FILES,
    'babel.config.json': JSON.stringify({ presets, plugins }),
    'main.ts': FILES['main.ts'].replace("import('./math'))]", "require('./math'))]"),
    'entry.js': `require('${toolPath('@babel/register')}')({ extensions: ['.js', '.ts'] }); require('./main');`,
  };
  const env = { BABEL_DISABLE_CACHE: '1' };
  const { stdout, stderr } = await startNode(t, ['entry.js'], { cwd: project({}, files), env }).ended;
  assert.equal(stdout, '4,4,4,4,4\n', stderr);
});

if (!process.features.typescript) {
  test('with no loader for TypeScript, the error says what to do', async (t) => {
    const files = { ...FILES, 'main.js': "require('forkline').spawn('./math.ts');" };
    const { stderr } = await startNode(t, ['main.js'], { cwd: project({}, files) }).ended;
    assert.match(stderr, /math\.ts\. The child has no loader for it.*tsx/);
  });
}
