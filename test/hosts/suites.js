// Vitest and Jest, each with its own pool or with the sample's, on the tests that zod publishes for its version 3.
// bench/tools.js times the same commands.
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/processes.js';
import { project, toolPath } from './support.js';

/** Vitest 5 needs Node 22, so Node 20 gets the project's own Vitest 4. */
const VITEST = Number.parseInt(process.versions.node, 10) < 22 ? join(ROOT, 'node_modules/vitest') : toolPath('vitest');

const CONFIGS = {
  'vitest.config.mjs': `
    const { forklinePool } = process.env.POOL === 'forkline' ? await import('./vitest-pool/pool.mjs') : {};
    export default { test: { pool: forklinePool?.() ?? 'forks', alias: { 'zod/v3': import.meta.dirname + '/v3/index.ts' } } };`,
  'jest.config.cjs': `module.exports = {
    cacheDirectory: '<rootDir>/cache',
    moduleNameMapper: { '^vitest$': '<rootDir>/globals.cjs', '^zod/v3$': '<rootDir>/v3/index.ts', '^(\\\\..*)\\\\.js$': '$1' },
    transform: { '\\\\.ts$': ['${toolPath('babel-jest')}', {
      presets: [['${toolPath('@babel/preset-typescript')}', { allowDeclareFields: true }]],
      plugins: ['${toolPath('@babel/plugin-transform-modules-commonjs')}'],
    }] },
  };`,
  'globals.cjs': 'module.exports = { expect, test };',
  // The sample says to swap the package with npm. Jest is installed elsewhere here, so this does the same as it loads.
  'swap.cjs': `const Module = require('node:module');
    const resolve = Module._resolveFilename;
    const swapped = process.env.POOL === 'forkline' ? __dirname + '/jest-worker' : 'jest-worker';
    Module._resolveFilename = (id, ...rest) => resolve.call(Module, id === 'jest-worker' ? swapped : id, ...rest);`,
};

/** A project that has both samples, and these test files or else zod's. The variable POOL picks the pool. */
export function suiteWith(files) {
  const cwd = project({}, { ...CONFIGS, ...files });
  if (!files) cpSync(join(ROOT, 'node_modules/zod/src/v3'), join(cwd, 'v3'), { recursive: true });
  for (const name of ['vitest-pool', 'jest-worker'])
    cpSync(join(ROOT, 'samples', name), join(cwd, name), { recursive: true });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(VITEST, join(cwd, 'node_modules/vitest'));
  return cwd;
}

/** The arguments of Node that run each tool. */
export const COMMANDS = {
  Vitest: [join(VITEST, 'vitest.mjs'), 'run'],
  Jest: ['--require', './swap.cjs', toolPath('jest/bin/jest.js')],
};
