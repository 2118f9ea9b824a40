// Builds the text of each part, and the programs that use the parts.
import { relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';
import { moduleAt, pathOf } from './graph.js';
import { FORWARDERS, partOf } from './parts.js';

// Served code may replace any global, as a test does with `Buffer`. So the library takes those that it uses as it loads.
// Node makes some others only when they are first read, and to take those would slow every start.
export const GLOBALS = `{ ${`AbortController AbortSignal AggregateError Array ArrayBuffer Atomics BigInt Boolean Buffer
  DataView Date Error FinalizationRegistry Function Int32Array JSON Map Math Number Object Promise Proxy RangeError
  ReferenceError Reflect RegExp Set SharedArrayBuffer String Symbol SyntaxError TypeError Uint8Array URL WeakMap WeakRef
  WeakSet process`
  .split(/\s+/)
  .join(', ')} }`;

export const COMMON = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  logLevel: 'warning',
};

export const idOf = (path) => `${partOf(path)}:${path}`;

/** Calls `redirect` with the path in src/ of each file that is imported. */
function onSourceImport({ onResolve }, redirect) {
  onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) => {
    const folder = relative(resolve('src'), resolveDir).replaceAll(sep, '/');
    return kind === 'entry-point' ? undefined : redirect(pathOf(path, `./${folder}/file`));
  });
}

/** The text of the function that runs a part. `offered` has the names that others import from each of its files. */
export async function textOfPart(name, offered) {
  const files = [...offered].map(([path, names], index) => ({ path, names: [...names], prefix: `m${index}_` }));
  const imports = files.map(
    ({ path, names, prefix }) =>
      `import { ${names.map((each) => `${each} as ${prefix}${each}`)} } from './${path}.js';`,
  );
  const modules = files.map(
    ({ path, names, prefix }) => `'${path}': { ${names.map((each) => `${each}: ${prefix}${each}`)} }`,
  );
  const link = (path) => {
    if (path === 'package/built') return { path: 'library', external: true };
    return partOf(path) === name || FORWARDERS.includes(path) ? undefined : { path: idOf(path), external: true };
  };
  const { outputFiles } = await build({
    ...COMMON,
    stdin: { contents: `${imports.join('')} MODULES.all = { ${modules} };`, resolveDir: 'src' },
    format: 'cjs',
    // The names stay, for the sake of stack traces and profiles.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    write: false,
    plugins: [{ name: 'parts', setup: (plugin) => onSourceImport(plugin, link) }],
  });
  const { text } = outputFiles[0];
  return `(function (require, ${GLOBALS}) { return (function (MODULES) { 'use strict';\n${text}return MODULES.all; })({}); })`;
}

/** Builds ES modules of the files for which `isOwn` holds. Every other file of src/ comes from its part. */
export function buildPrograms(entryPoints, isOwn) {
  const setup = (plugin) => {
    plugin.onResolve({ filter: /./, namespace: 'part' }, ({ path }) => ({ path, external: true }));
    onSourceImport(plugin, (path) =>
      isOwn(path) || FORWARDERS.includes(path) ? undefined : { path, namespace: 'part' },
    );
    plugin.onLoad({ filter: /./, namespace: 'part' }, ({ path }) => {
      const open = `import forkline from './forkline.cjs'; ${path.startsWith('cluster/') ? "import './cluster.js';" : ''}`;
      const exported = moduleAt(path).exports.map((name) => `export const ${name} = /* @__PURE__ */ read('${name}');`);
      const read = `const read = (name) => forkline.open().load('${idOf(path)}')[name];`;
      return { contents: [open, read, ...exported].join('\n') };
    });
  };
  return build({
    ...COMMON,
    entryPoints,
    outdir: 'dist',
    format: 'esm',
    splitting: true,
    banner: { js: `const ${GLOBALS} = globalThis;` },
    plugins: [{ name: 'parts', setup }],
  });
}
