// Each bundle is minified, is one file, and runs in a folder with no node_modules, once its project has gone.
import assert from 'node:assert/strict';
import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import terser from '@rollup/plugin-terser';
import { build } from 'esbuild';
import { rollup } from 'rollup';
import webpack from 'webpack';
import { packedProject } from '../support/packed.js';
import { startNode, tempFolder } from '../support/processes.js';
import { project } from './support.js';

const FILES = {
  'math.js': `
    import { basename } from 'node:path';
    import legacy from './legacy.cjs';
    const offset = basename('a/bc').length - legacy.two;
    export class Adder { add(a, b) { return a + b + offset; } }
    export const add = (a, b) => new Adder().add(a, b);`,
  'legacy.cjs': 'exports.two = 2;',
  'counter.js': 'let count = 0; export const next = () => ++count;',
  'worker.js': "export { next } from './counter.js';",
  'main.js': `
    import { connect, pool, run, spawn } from 'forkline';
    import { next } from './counter.js';
    const FACTOR = 7;
    const times = (number) => number * FACTOR;
    const cases = {
      run: () => run(() => times(6)),
      spawn: async () => (await spawn(() => new Map([[1, 'one']]))).object.get(1),
      pool: async () => (await pool(() => ({ times }), { size: 1 })).object.times(2),
      client: async () => (await connect((await spawn(() => [{ a: 1 }])).uri)).object.at(0),
      crash: () => run(() => new Promise(() => setTimeout(() => { throw new Error('boom'); })), { stdio: 'ignore' }).catch((error) => error.cause.message),
      importing: async () => (await spawn(() => import('./math.js'))).object.add(1, 2),
      builtIn: async () => typeof (await import('node:os')).cpus,
      stateful: () => run(() => next()),
      recipe: async () => (await spawn(process.argv[2])).object.next(),
      threads: () => spawn('node:path', { threads: 1 }).catch((error) => error.code),
    };
    (async () => {
      const results = {};
      for (const [name, start] of Object.entries(cases)) results[name] = await start().catch((error) => error.message);
      console.log(JSON.stringify(results));
    })();`,
};

const esbuild = (format) => (entry, outfile) =>
  build({ entryPoints: [entry], outfile, bundle: true, minify: true, platform: 'node', format, logLevel: 'error' });

const BUNDLERS = {
  'esbuild, as an ES module': ['mjs', esbuild('esm')],
  'esbuild, as CommonJS': ['cjs', esbuild('cjs')],
  webpack: [
    'cjs',
    (entry, file) =>
      new Promise((resolve, reject) => {
        const output = {
          path: join(file, '..'),
          filename: file.split('/').at(-1),
          library: { type: 'commonjs-static' },
        };
        const plugins = [new webpack.optimize.LimitChunkCountPlugin({ maxChunks: 1 })];
        webpack({ mode: 'production', target: 'node20', entry, output, plugins }, (error, stats) =>
          error || stats.hasErrors() || stats.hasWarnings() ? reject(error ?? new Error(stats.toString())) : resolve(),
        );
      }),
  ],
  Rollup: [
    'mjs',
    async (input, file) => {
      const bundle = await rollup({ input, plugins: [nodeResolve(), commonjs(), terser()] });
      await bundle.write({ file, inlineDynamicImports: true });
    },
  ],
};

for (const [name, [extension, bundle]] of Object.entries(BUNDLERS)) {
  test(name, async (t) => {
    const [source, cwd, tmp] = [project({ type: 'module' }, FILES), tempFolder(t), tempFolder(t)];
    for (const entry of ['main', 'worker'])
      await bundle(join(source, `${entry}.js`), join(cwd, `${entry}.${extension}`));
    assert.equal(readdirSync(cwd).filter((file) => file.endsWith(extension)).length, 2);
    // webpack writes the package's path into the bundle.
    const modules = join(packedProject(), 'node_modules');
    renameSync(modules, `${modules}-away`);
    t.after(() => renameSync(`${modules}-away`, modules));

    const { code, stdout, stderr } = await startNode(t, [`main.${extension}`, `./worker.${extension}`], {
      cwd,
      env: { TMPDIR: tmp },
    }).ended;
    assert.equal(code, 0, stderr.slice(-2000));
    const { stateful, ...results } = JSON.parse(stdout);
    assert.deepEqual(results, {
      run: 42,
      spawn: 'one',
      pool: 14,
      client: { a: 1 },
      crash: 'boom',
      importing: 3,
      builtIn: 'function',
      recipe: 1,
      threads: 'ERR_UNSUPPORTED',
    });
    assert.match(stateful, new RegExp(`${name.split(',')[0]}.*entry point of its own`));
  });
}
