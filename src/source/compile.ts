import { createRequire, isBuiltin, Module } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ForklineError } from '../errors.js';
import { baseName, coverageCounter, HELPERS, IMPORT_NAMES, META_NAMES } from './helpers.js';
import type { CompiledSource, SourceText } from './types.js';

type Loader = typeof Module & { _nodeModulePaths(folder: string): string[] };
type Compilable = Module & { _compile(code: string, filename: string, format: string): void };

/** Compiles the parent's source text under the name of the file that it came from, so that its imports resolve alike. */
export function compile({ from, code, helpers, classMembers }: SourceText): CompiledSource {
  const module = new Module(from) as Compilable;
  module.filename = from;
  module.paths = (Module as Loader)._nodeModulePaths(dirname(from));
  const wrapper = `module.exports = [(id) => import(id), function (exports, ${helpers}) { ${code}\n}];`;
  module._compile(wrapper, from, 'commonjs');
  const [load, define] = module.exports as [CompiledSource['import'], (...helpers: unknown[]) => CompiledSource];

  const helperNamed = (name: string): unknown => {
    if (META_NAMES.includes(name)) return metaOf(from);
    if (IMPORT_NAMES.includes(name)) return load;
    if (name.startsWith('cov_')) return coverageCounter();
    return name === '__require' ? createRequire(from) : name === 'tslib_1' ? HELPERS : HELPERS[name];
  };
  const compiled = { ...define(absent(''), ...helpers.map((name) => helperNamed(baseName(name)))), import: load };
  for (const [index, members] of classMembers.entries()) requireMembers(compiled.classes[index] as object, members);
  return compiled;
}

/** Turns "x is not defined", when it comes from the text that travelled, into advice. */
export function explainCapture(thrown: unknown, { from, code }: SourceText): unknown {
  const name = thrown instanceof ReferenceError ? /^(\S+) is not defined$/.exec(thrown.message)?.[1] : undefined;
  if (!name || !code.includes(name)) return thrown;
  const origin = /^\s+at .*/m.exec(String((thrown as Error).stack))?.[0] ?? '';
  if (origin !== '' && !origin.includes(from) && !origin.includes(pathToFileURL(from).href)) return thrown;
  return captureError(name, code, thrown);
}

function captureError(name: string, code: string, cause?: unknown): ForklineError {
  // A compiler turns the imported `join` into `import_path.join` or `path_1.join`.
  const isImport = /^(import_|__vi\w*_import_)|_\d+$/.test(name);
  const member = isImport && code.split(`${name}.`)[1]?.match(/^[\w$]+/)?.[0];
  const advice = 'Pass it in "args", import it inside the function, or use the module form, spawn(new URL(...)).';
  const shown = member ? `"${member}" (compiled to ${name}.${member})` : `"${name}"`;
  const message = `The code sent to the child uses ${shown}, a variable from outside it, which cannot travel. ${advice}`;
  return new ForklineError('ERR_UNSENDABLE', message, { cause });
}

/** Stands for what an arrow function's `this` was, or for the `exports` that CommonJS output reads a captured name from. */
export function absent(prefix: string): object {
  const refuse = (_target: object, key: string | symbol): never => {
    throw captureError(prefix + String(key), '');
  };
  return new Proxy(Object.create(null), { get: refuse, set: refuse });
}

function requireMembers(Class: object, [statics, methods]: [string[], string[]]): void {
  const { name, prototype } = Class as { name: string; prototype: object };
  const missing = statics.find((key) => !(key in Class)) ?? methods.find((key) => !(key in prototype));
  if (missing === undefined) return;
  const message = `${name} gets "${missing}" outside its class body, so its source is not all of it. Use the factory form: spawn(async () => new (await import(...)).${name}()).`;
  throw new ForklineError('ERR_UNSENDABLE', message);
}

function metaOf(filename: string): object {
  const url = pathToFileURL(filename).href;
  const resolve = (specifier: string): string => {
    if (isBuiltin(specifier)) return specifier.startsWith('node:') ? specifier : `node:${specifier}`;
    if (/^\.{0,2}\//.test(specifier) || URL.canParse(specifier)) return new URL(specifier, url).href;
    return pathToFileURL(createRequire(filename).resolve(specifier)).href;
  };
  return { url, filename, dirname: dirname(filename), resolve };
}
