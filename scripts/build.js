// Builds dist/: the child's program as scripts, the library as ES modules and as CommonJS, and the declarations.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { TAKE_GLOBALS } from './globals.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const common = { bundle: true, platform: 'node', target: 'node20.19', packages: 'external', outdir: 'dist' };
const modules = { ...common, format: 'esm', banner: { js: TAKE_GLOBALS } };
// CommonJS uses it only to find its own folder, and a path does for that.
const script = {
  ...common,
  format: 'cjs',
  outExtension: { '.js': '.cjs' },
  define: { 'import.meta.url': '__filename' },
};

await build({ ...modules, entryPoints: { 'forkline-thread': 'src/child/thread.ts' } });
await build({ ...script, entryPoints: { 'forkline-child': 'src/child/boot.ts' } });
await build({
  ...script,
  entryPoints: { 'forkline-host': 'src/child/main.ts' },
  minify: true,
  lineLimit: 160,
  // It is run as a script whose value is this function.
  banner: { js: `(function (require, __filename, script) { 'use strict'; ${TAKE_GLOBALS}` },
  footer: { js: '})' },
});

/** A dependency as one script, under the licences of the packages in it. */
async function scriptOf(name) {
  const stdin = { contents: `module.exports = require('${name}');`, resolveDir: '.' };
  const options = { bundle: true, platform: 'node', format: 'cjs', minify: true, write: false, metafile: true };
  const { outputFiles, metafile } = await build({ ...options, stdin });
  const folders = new Set(Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/[^/]+/.exec(path) ?? []));
  const licences = [...folders].flatMap((folder) =>
    readdirSync(folder)
      .filter((file) => /^licen[cs]e/i.test(file))
      .map((file) => `${folder.split('/').at(-1)}\n${readFileSync(`${folder}/${file}`, 'utf8')}`),
  );
  return `/*\n${licences.join('\n').replace(/[^\n -~]|\*\//g, ' ')}*/\n${outputFiles[0].text}`;
}

const embedded = {};
for (const name of ['forkline-child.cjs', 'forkline-host.cjs']) embedded[name] = readFileSync(`dist/${name}`, 'latin1');
for (const name of ['msgpackr/index-no-eval', 'tmp-promise', 'acorn', 'eslint-scope'])
  embedded[name] = await scriptOf(name);
const contents = `export const EMBEDDED = ${JSON.stringify(embedded)};`;
const plugins = [
  { name: 'embed', setup: ({ onLoad }) => onLoad({ filter: /src\/package\/embedded\.ts$/ }, () => ({ contents })) },
];

const ENTRIES = { index: 'src/index.ts', space: 'src/space/index.ts', cluster: 'src/cluster/index.ts' };
await build({
  ...modules,
  plugins,
  splitting: true,
  entryPoints: { ...ENTRIES, cli: 'src/cli/main.ts', 'forkline-space-owner': 'src/space/owner/main.ts' },
});

// CommonJS cannot be split, so its three entries share one file, of which each runs only its own part.
const loaders = Object.entries(ENTRIES).map(([name, path]) => `exports.${name} = () => require('./${path}');`);
await build({
  ...script,
  plugins,
  banner: { js: `'use strict';\n${TAKE_GLOBALS}` },
  outdir: undefined,
  outfile: 'dist/forkline.cjs',
  stdin: { contents: loaders.join('\n'), resolveDir: '.' },
  // Jest has no `import()` by default.
  supported: { 'dynamic-import': false },
});

execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' });
// One set of declarations serves both kinds of module, so that a type is the same type in both.
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
for (const [name, path] of Object.entries(ENTRIES)) {
  writeFileSync(`dist/${name}.cjs`, `module.exports = require('./forkline.cjs').${name}();\n`);
  // Under a loader such as tsx, Node 20 gives a CommonJS file a `require` that has no cache, and fails on an ES module.
  const shared = `module.exports = require.cache ? require('./${name}.js') : require('./${name}.cjs');\n`;
  writeFileSync(`dist/${name}-shared.cjs`, shared);
  writeFileSync(`dist/${name}.d.ts`, `export * from './${path.replace('src', 'types').replace('.ts', '.js')}';\n`);
}
