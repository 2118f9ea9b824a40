import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));
/** index.ts gathers the library for the command line and for users. No other file stands outside a folder. */
const LAYERS = [
  'base',
  'package',
  'platform',
  'wire',
  'rpc',
  'transport',
  'lifeline',
  'source',
  'evaluate',
  'child',
  'worker',
  'pool',
  'space',
  'cluster',
  'index',
  'cli',
];

function rankOf(path) {
  const layer = path === 'index.ts' ? 'index' : path.split('/')[0];
  assert.ok(LAYERS.includes(layer), `src/${path} is in no layer`);
  return LAYERS.indexOf(layer);
}

/** The files of src/ that a file imports, for its types or its values. */
function importsOf(path, text) {
  return [...text.matchAll(/\b(?:from|import)\s*\(?\s*'(\.\.?\/[^']+)'/g)]
    .map(([, specifier]) => join(dirname(path), specifier).replace(/\.js$/, '.ts'))
    .filter((target) => !target.startsWith('../'));
}

function importsFromBelow(path, text) {
  return importsOf(path, text)
    .filter((target) => rankOf(target) > rankOf(path))
    .map((target) => `${path} imports ${target}`);
}

/** A circle for each import that closes one. `graph` maps a file to those that it imports. */
function circlesIn(graph) {
  const circles = [];
  const done = new Set();
  const visit = (path, trail) => {
    if (trail.includes(path)) return circles.push([...trail.slice(trail.indexOf(path)), path].join(' > '));
    if (done.has(path)) return;
    for (const target of graph.get(path) ?? []) visit(target, [...trail, path]);
    done.add(path);
  };
  for (const path of graph.keys()) visit(path, []);
  return circles;
}

const paths = readdirSync(SOURCE, { recursive: true }).filter((path) => path.endsWith('.ts'));
const read = (path) => readFileSync(join(SOURCE, path), 'utf8');

test('no file imports itself by way of others, even for a type', () => {
  assert.deepEqual(circlesIn(new Map(paths.map((path) => [path, importsOf(path, read(path))]))), []);
});

test('a circle is seen, and two ways to one file are none', () => {
  assert.deepEqual(circlesIn(new Map(Object.entries({ a: ['b'], b: ['c'], c: ['b'] }))), ['b > c > b']);
  assert.deepEqual(circlesIn(new Map(Object.entries({ a: ['b', 'c'], b: ['c'] }))), []);
});

test('no folder imports from one below it', () => {
  assert.ok(paths.includes('rpc/connection.ts'));
  assert.deepEqual(
    paths.flatMap((path) => importsFromBelow(path, read(path))),
    [],
  );
});

test('every form of import is seen', () => {
  const forms = [
    "import type { A } from '../pool/a.js'",
    "export * from '../index.js'",
    "import '../cli/a.js'",
    "await import('../space/a.js')",
  ];
  for (const form of forms) assert.equal(importsFromBelow('rpc/a.ts', form).length, 1, form);
  assert.deepEqual(importsFromBelow('rpc/a.ts', "import { a } from '../wire/a.js'"), []);
});

/** What only src/platform/ may use, each with a line that uses it. */
const PLATFORM_ONLY = [
  [/\bprocess\.(platform|versions|title|binding)\b/, "if (process.platform === 'linux') return;"],
  [/['"`]\/proc\b|'\/(dev|bin)\//, "readFileSync('/proc/self/status')"],
  [/node:(child_process|inspector)\b/, "import { spawn } from 'node:child_process';"],
  [/\bkill\(-/, "process.kill(-pid, 'SIGKILL')"],
  [/\/platform\/unix\//, "import { guardian } from '../platform/unix/guardian.js';"],
  // Node marks most of its private members with an underscore.
  [/\._[a-z]\w*|Reflect\.[gs]et\(\w+, '_[a-z]/, "Reflect.get(socket, '_handle')"],
  [
    /\b(reallyExit|moduleLoadList|internalBinding|kHandle|writableBuffer|setFlagsFromString)\b/,
    'process.reallyExit(0)',
  ],
];

const platformUsesIn = (text) => PLATFORM_ONLY.flatMap(([pattern]) => pattern.exec(text)?.[0] ?? []);

test('only the platform asks which system it is on, and uses what is private to Node', () => {
  const others = paths.filter((path) => !path.startsWith('platform/'));
  assert.deepEqual(
    others.flatMap((path) => platformUsesIn(read(path)).map((use) => `${path} uses ${use}`)),
    [],
  );
});

test('each use of the platform is seen', () => {
  for (const [, line] of PLATFORM_ONLY) assert.equal(platformUsesIn(line).length, 1, line);
});
