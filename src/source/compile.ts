import { isBuiltin, Module } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ForklineError } from '../errors.js';
import { requireFrom } from '../package-files.js';
import { baseName, coverageCounter, HELPERS, hasStandIn, IMPORT_NAMES, META_NAMES } from './helpers.js';
import type { CodePart, SourceText } from './types.js';

type Loader = typeof Module & { _nodeModulePaths(folder: string): string[] };
type Compilable = Module & { _compile(code: string, filename: string, format: string): void };

export type Import = (specifier: string, options?: object) => Promise<Record<string, unknown>>;

/** A function's text among fresh variables: `bind` gives those their values, and `make` evaluates the text. */
export type Instantiate = () => [bind: (variables: object) => void, make: (this: unknown) => object];

/** Evaluates an expression under the name of a file of the parent's, so that its imports resolve alike. */
function evaluateIn(file: string, expression: string): unknown {
  const module = new Module(file) as Compilable;
  module.filename = file;
  module.paths = (Module as Loader)._nodeModulePaths(dirname(file));
  module._compile(`module.exports = ${expression};`, file, 'commonjs');
  return module.exports;
}

export function importFrom(file: string): Import {
  return evaluateIn(file, '(id, options) => import(id, options)') as Import;
}

export function compile({ text, file, variables }: CodePart): Instantiate {
  const helpers = [...new Set(text.match(/[\w$]+/g))].filter((word) => hasStandIn(word, text));
  const declared = variables.length > 0 ? `let ${variables};` : '';
  const around = `function (exports, ${helpers}) { return () => { ${declared} return [(__forklineScope) => ({ ${variables} } = __forklineScope), ${text}\n]; }; }`;
  const helperNamed = (name: string): unknown => {
    if (META_NAMES.includes(name)) return metaOf(file);
    if (IMPORT_NAMES.includes(name)) return importFrom(file);
    if (name.startsWith('cov_')) return coverageCounter();
    return name === '__require' ? requireFrom(file) : HELPERS[name];
  };
  const define = evaluateIn(file, around) as (...helpers: unknown[]) => Instantiate;
  return define(absent(''), ...helpers.map((name) => helperNamed(baseName(name))));
}

/**
 * Turns "x is not defined", when it comes from the text that travelled, into advice. That is for want of an inspector.
 */
export function explainCapture(thrown: unknown, { parts }: SourceText): unknown {
  const name = thrown instanceof ReferenceError ? /^(\S+) is not defined$/.exec(thrown.message)?.[1] : undefined;
  if (!name) return thrown;
  const origin = /^\s+at .*/m.exec(String((thrown as Error).stack))?.[0] ?? '';
  const isOrigin = ({ file, text }: CodePart) =>
    text.includes(name) && (origin === '' || origin.includes(file) || origin.includes(pathToFileURL(file).href));
  const part = parts.filter((each) => each.kind === 'code').find(isOrigin);
  return part ? captureError(name, part.text, thrown) : thrown;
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

/**
 * Stands for what an arrow function's `this` was, or for the `exports` that CommonJS output reads a captured name from.
 */
export function absent(prefix: string): object {
  const refuse = (_target: object, key: string | symbol): never => {
    throw captureError(prefix + String(key), '');
  };
  return new Proxy(Object.create(null), { get: refuse, set: refuse });
}

function metaOf(filename: string): object {
  const url = pathToFileURL(filename).href;
  const resolve = (specifier: string): string => {
    if (isBuiltin(specifier)) return specifier.startsWith('node:') ? specifier : `node:${specifier}`;
    if (/^\.{0,2}\//.test(specifier) || URL.canParse(specifier)) return new URL(specifier, url).href;
    // Only an ES module resolves a package as `import` does, so one is made beside the file.
    const sibling = new Module(`${filename}.meta.mjs`) as Compilable;
    sibling._compile('export const { resolve } = import.meta;', sibling.id, 'module');
    return sibling.exports.resolve(specifier);
  };
  return { url, filename, dirname: dirname(filename), resolve };
}
