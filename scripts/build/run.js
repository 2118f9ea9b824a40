// Builds dist/. docs/architecture.md says what each file is for.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { buildDeclarations } from './declarations.js';
import { moduleAt, reachedFrom } from './graph.js';
import { buildPrograms, COMMON, GLOBALS, idOf, textOfPart } from './link.js';
import { FORWARDERS, partOf } from './parts.js';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const ENTRIES = { index: 'index', space: 'space/index', cluster: 'cluster/index' };
/** The packages that an entry's parts import late. */
const LATE_IMPORTS = { cluster: ['@nats-io/transport-node', '@nats-io/jetstream', '@nats-io/kv'] };
/** These run as ES modules of their own. */
const PROGRAMS = { cli: 'cli/main', 'forkline-thread': 'child/thread', 'forkline-space-owner': 'space/owner/main' };
const isInProgram = (path) => /^(cli\/|child\/thread$|source\/tools\/tsx$|space\/(owner|store)\/)/.test(path);
const HOST = 'child/main';
const CHILD_DEPENDENCIES = ['msgpackr/index-no-eval'];
const PARENT_DEPENDENCIES = ['tmp-promise', 'acorn', 'eslint-scope'];

/** For each part, the names that code outside it imports from each of its files. */
function offers() {
  const parts = new Map();
  const offer = (path, names) => {
    if (!parts.has(partOf(path))) parts.set(partOf(path), new Map());
    const files = parts.get(partOf(path));
    files.set(path, new Set([...(files.get(path) ?? []), ...(names.includes('*') ? moduleAt(path).exports : names)]));
  };
  offer(HOST, ['*']);
  for (const path of reachedFrom([HOST, ...Object.values(ENTRIES), ...Object.values(PROGRAMS), ...FORWARDERS])) {
    for (const [target, names] of moduleAt(path).imports) {
      if (isInProgram(target) || FORWARDERS.includes(target) || target === 'package/built') continue;
      if (isInProgram(path) || FORWARDERS.includes(path) || partOf(path) !== partOf(target)) offer(target, names);
    }
  }
  return parts;
}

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

/** The library reads a text straight from the file. A bundler follows its `require`, and keeps the strings as they are. */
function fileOfParts(stamp, texts, lastOfChild) {
  const contents = { stamp, places: {} };
  let file = `${stamp}\n`;
  for (const [name, text] of texts) {
    if (/[^\t\n -~]/.test(text)) throw new Error(`The part ${name} has a character beyond ASCII.`);
    file += `exports['${name}'] = \``;
    const [start, lines] = [file.length, file.split('\n').length - 1];
    file += text.replace(/[\\`]|\$(?=\{)/g, '\\$&');
    contents.places[name] = [start, file.length, lines];
    if (name === lastOfChild) contents.childEnd = file.length;
    file += '`;\n';
  }
  return { file, contents: { ...contents, end: file.length } };
}

/** The loader and the boot file are CommonJS, and hold the table of the parts. */
async function loaderAt(path, contents) {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: [`src/${path}.ts`],
    format: 'cjs',
    external: ['./forkline-parts.cjs'],
    // Node scans a CommonJS file in JavaScript before an ES module can import it, which is slow.
    minify: true,
    define: { CONTENTS: JSON.stringify(contents) },
    banner: { js: `${contents.stamp}\n'use strict';\nconst ${GLOBALS} = globalThis;\nconst GLOBALS = ${GLOBALS};` },
    write: false,
  });
  return outputFiles[0].text;
}

function writeEntry(name, path) {
  const lines = (declare) =>
    moduleAt(path).imports.flatMap(([from, names]) =>
      names.map((each) => `${declare(each)} = library.load('${idOf(from)}').${each};`),
    );
  const importers = (load) => (LATE_IMPORTS[name] ?? []).map((id) => `library.importers['${id}'] = ${load(id)};`);
  const write = (extension, all) => writeFileSync(`dist/${name}.${extension}`, `${all.flat().join('\n')}\n`);
  write('js', [
    "import forkline from './forkline.cjs';",
    'const library = forkline.open(import.meta.url);',
    // With `catch`, a bundler takes the package for optional.
    importers((id) => `() => import('${id}').catch((error) => Promise.reject(error))`),
    lines((each) => `export const ${each}`),
  ]);
  write('cjs', [
    "'use strict';",
    "const library = require('./forkline.cjs').open();",
    // Jest has no `import()` by default.
    importers((id) => `async () => require('${id}')`),
    "Object.defineProperty(exports, '__esModule', { value: true });",
    lines((each) => `exports.${each}`),
  ]);
  write('d.ts', [`export * from './types/${path}.js';`]);
}

const ofChild = new Set(reachedFrom([HOST]).map(partOf));
const parts = await Promise.all([...offers()].map(async ([name, files]) => [name, await textOfPart(name, files)]));
const copies = (names) => Promise.all(names.map(async (name) => [name, await scriptOf(name)]));
const childTexts = [...parts.filter(([name]) => ofChild.has(name)), ...(await copies(CHILD_DEPENDENCIES))];
const texts = [...childTexts, ...parts.filter(([name]) => !ofChild.has(name)), ...(await copies(PARENT_DEPENDENCIES))];
const hash = createHash('sha256').update(`${texts}${await loaderAt('child/boot', { stamp: '' })}`);
const stamp = `// forkline ${hash.digest('hex').slice(0, 16)}`;
const [lastOfChild] = childTexts.at(-1);
// The boot file's own text comes last, for a bundle to write out, so the table in it is true without that text.
const boot = await loaderAt('child/boot', fileOfParts(stamp, texts, lastOfChild).contents);
const { file, contents } = fileOfParts(stamp, [...texts, ['forkline-child.cjs', boot]], lastOfChild);

await buildPrograms(
  Object.fromEntries(Object.entries(PROGRAMS).map(([name, path]) => [name, `src/${path}.ts`])),
  isInProgram,
);
writeFileSync('dist/forkline-parts.cjs', file);
writeFileSync('dist/forkline-child.cjs', boot);
// With no `__esModule`, every bundler agrees on what the default import is.
const plainExports = 'module.exports = { open: module.exports.open };\n';
writeFileSync('dist/forkline.cjs', (await loaderAt('package/main', contents)) + plainExports);
for (const [name, path] of Object.entries(ENTRIES)) writeEntry(name, path);
buildDeclarations(Object.values(ENTRIES));
