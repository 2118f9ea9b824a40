// Compiles a function's text under its original file name, line and column, so that stack traces and breakpoints are
// correct.

import { Module } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Script } from 'node:vm';
import { ForklineError } from '../../base/errors.js';
import { requireFrom } from '../../package/files.js';
import { compileInto, moduleFor } from '../../platform/node/module-loader.js';
import { resolveImport } from '../inspect/modules.js';
import { oneLineDown } from '../inspect/source-maps.js';
import { baseName, coverageCounter, HELPERS, hasStandIn, IMPORT_NAMES, META_NAMES } from '../tools/compilers.js';
import { fromViteId } from '../tools/vite.js';
import {
  type CodePart,
  FILE_VARIABLES,
  IMPORT,
  type ModulePart,
  type SourceMapLink,
  type SourceText,
} from '../types.js';
import { absent } from './unsent.js';

/** A function that starts beyond this column is in minified code, where padding with spaces would be too long. */
const MAX_INDENT = 1000;

type Define = (...helpers: unknown[]) => Instantiate;

export type Import = (specifier: string, options?: object) => Promise<Record<string, unknown>>;

/** A function's text among fresh variables: `bind` gives those their values, and `make` evaluates the text. */
export type Instantiate = () => [bind: (variables: object) => void, make: (...args: unknown[]) => object];

const importers = new Map<string, Import>();
/** Node keeps a source map for as long as its module lives. */
const mapped = new Map<string, Module>();

/** An `import()` that resolves as it would in the given file of the parent. */
export function importFrom(file: string): Import {
  if (!importers.has(file)) {
    const module = moduleFor(file);
    // A separate `sourceURL` keeps the file's breakpoints from stopping in this helper.
    compileInto(
      module,
      'module.exports = (id, options) => import(id, options);\n//# sourceURL=forkline:import',
      file,
      'commonjs',
    );
    importers.set(file, module.exports);
  }
  return importers.get(file) as Import;
}

/** Gives a promise for code with live imports, which only an ES module can have. */
export function compile(part: CodePart, source: SourceText): Instantiate | Promise<Instantiate> {
  const {
    text,
    isMethod,
    isStrict,
    variables,
    imports = [],
    at: [name, line, column],
  } = part;
  const taken = new Set([...variables, ...imports.map(([each]) => each)]);
  const isSupplied = (word: string) => !taken.has(word) && (FILE_VARIABLES.includes(word) || hasStandIn(word, text));
  const helpers = [...new Set(text.match(/[\w$]+/g))].filter(isSupplied);
  const declared = variables.length > 0 ? `let ${variables};` : '';
  const head = `(function (${helpers}) { return () => { ${declared} return [(__forklineScope) => ({ ${variables} } = __forklineScope), function () { ${isStrict ? "'use strict';" : ''} return (`;
  const [open, close] = isMethod ? ['{', '}'] : ['', ''];
  const tail = `${close}); }]; }; })`;
  const map = source.maps?.[name];
  if (map?.isOn) process.setSourceMapsEnabled(true);
  const comment = map ? `\n//# sourceMappingURL=${map.url}` : '';
  const supply = (define: Define) => define(...helpers.map((each) => helperFor(baseName(each), part, source)));

  if (imports.length === 0) {
    if (map?.isOn) register(name, map);
    const indent = column <= MAX_INDENT ? column : 0;
    const columnOffset = column - indent - head.length - open.length;
    const code = head + open + ' '.repeat(indent) + text + tail + comment;
    return supply(new Script(code, { filename: name || undefined, lineOffset: line, columnOffset }).runInThisContext());
  }
  const statements = imports.map(([local, index]) => statementFor(local, source.parts[index] as ModulePart));
  const start = `export default ${head}`;
  // An ES module cannot be given a line offset, so it is padded with blank lines. They go in a function that never
  // runs, because a breakpoint on a blank line would otherwise move on to the next statement.
  const lines = `0 && function () {${'\n'.repeat(Math.max(0, line - 1))}} || (${open}\n${' '.repeat(column)}`;
  const room = column - start.length - 1 - open.length;
  // On the first line there may be no room before the text. It then goes on the second, and its map moves with it.
  const moved = line === 0 && room < 0 && map?.isOn ? oneLineDown(map) : undefined;
  const before = line > 0 || moved ? lines : `(${open}${' '.repeat(Math.max(0, room))}`;
  const names = moved ? `\n//# sourceMappingURL=${moved.url}` : `\n//# sourceURL=${name}${comment}`;
  const code = `${start}${before}${text}${close})${tail.slice(close.length)};${statements.join('')}${names}`;
  const url = `data:text/javascript;base64,${Buffer.from(code).toString('base64')}`;
  // When Node looks for a frame's map, it takes such a URL for a path.
  if (map?.isOn) register(resolve(url), moved ?? map);
  return importFrom(part.file)(url).then((made) => supply(made.default as Define));
}

function statementFor(local: string, { specifier, file, url, path, attributes }: ModulePart): string {
  let target = url;
  try {
    // The child may resolve a package with different export conditions than its parent.
    if (!specifier.startsWith('.')) target = resolveImport(specifier, file);
  } catch {
    // The resolver needs `require` of an ES module. Where that fails, use the URL that the parent resolved.
  }
  return `import { ${JSON.stringify(path[0])} as ${local} } from ${JSON.stringify(target)}${attributes ? ` with ${JSON.stringify(attributes)}` : ''};`;
}

/** Node reads the source map of a CommonJS module, and then applies it to any code that is compiled under its name. */
function register(name: string, { url }: SourceMapLink): void {
  if (mapped.has(name)) return;
  const module = new Module(name);
  compileInto(module, `\n//# sourceMappingURL=${url}`, name, 'commonjs');
  mapped.set(name, module);
}

function helperFor(name: string, { file, isFileless }: CodePart, { viteRoot }: SourceText): unknown {
  const checked = (specifier: string): string => {
    if (!isFileless || !/^\.\.?\//.test(specifier)) return specifier;
    const message = `The code sent to the child loads "${specifier}", and has no file for that to start from. Name one with the option "from".`;
    throw new ForklineError('ERR_UNSENDABLE', message);
  };
  const meta = () => ({
    url: pathToFileURL(file).href,
    filename: file,
    dirname: dirname(file),
    resolve: (specifier: string) => resolveImport(specifier, file),
  });
  if (name === IMPORT)
    return Object.assign(async (id: unknown, options?: object) => importFrom(file)(checked(`${id}`), options), {
      meta: meta(),
    });
  if (META_NAMES.includes(name)) return meta();
  if (IMPORT_NAMES.includes(name))
    return (id: unknown, options?: object) => importFrom(file)(fromViteId(`${id}`, viteRoot), options);
  if (name.startsWith('cov_')) return coverageCounter();
  switch (name) {
    case 'require':
    case '__require': {
      const require = requireFrom(file);
      return isFileless ? Object.assign((id: string) => require(checked(id)), require) : require;
    }
    case 'module':
      return moduleFor(file);
    case 'exports':
      return absent('');
    case '__filename':
      return file;
    case '__dirname':
      return dirname(file);
    default:
      return HELPERS[name];
  }
}
