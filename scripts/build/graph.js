// The imports between the files of src/, without those of types.

import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { parse } from 'acorn';
import { transformSync } from 'esbuild';
import { FORWARDERS } from './parts.js';

const modules = new Map();

/** The path in src/, without its extension, that a relative specifier in the file `from` names. */
export const pathOf = (specifier, from) => posix.join(posix.dirname(from), specifier).replace(/\.js$/, '');

/** A file's exported names, and the names that it imports from each other file. `*` stands for all. */
export function moduleAt(path) {
  if (!modules.has(path)) modules.set(path, read(path));
  return modules.get(path);
}

/** These files, and all that they import. Of a file that only forwards exports, only the names that are used count. */
export function reachedFrom(paths) {
  const reached = new Set(paths);
  for (const path of reached) {
    for (const [target, names] of moduleAt(path).imports) {
      const sources = FORWARDERS.includes(target) && !names.includes('*') && moduleAt(target).sources;
      for (const each of sources ? names.map((name) => sources.get(name)) : [target]) reached.add(each);
    }
  }
  return [...reached];
}

function read(path) {
  const tsconfigRaw = { compilerOptions: { verbatimModuleSyntax: true } };
  const { code } = transformSync(readFileSync(`src/${path}.ts`, 'utf8'), { loader: 'ts', format: 'esm', tsconfigRaw });
  const imports = [...code.matchAll(/\bimport\("(\.[^"]+)"\)/g)].map(([, target]) => [pathOf(target, path), ['*']]);
  /** The file that each imported or exported name comes from. */
  const [locals, sources] = [new Map(), new Map()];
  for (const { type, source, specifiers } of parse(code, { ecmaVersion: 'latest', sourceType: 'module' }).body) {
    if (type === 'ExportNamedDeclaration')
      for (const { local, exported } of specifiers) sources.set(exported.name, locals.get(local.name));
    if (type !== 'ImportDeclaration' || !source.value.startsWith('.')) continue;
    const target = pathOf(source.value, path);
    imports.push([target, specifiers.map(({ imported }) => imported?.name ?? '*')]);
    for (const { local } of specifiers) locals.set(local.name, target);
  }
  return { imports, sources, exports: [...sources.keys()] };
}
