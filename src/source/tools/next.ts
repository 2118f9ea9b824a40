// Next.js bundles a route into chunks, which only define modules, and a runtime that runs those modules on demand. Both
// of its bundlers turn `import()` into a call of that runtime. The child starts a fresh runtime on the same chunks.

import { readFileSync } from 'node:fs';
import type { Module } from 'node:module';
import { basename, dirname } from 'node:path';
import { types } from 'node:util';
import { compileFunction } from 'node:vm';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { requireFrom } from '../../package/files.js';
import { packageOf } from '../../platform/paths.js';
import type { NextPart } from '../types.js';

const RUNTIMES: Record<string, NextPart['bundler']> = {
  '[turbopack]_runtime.js': 'Turbopack',
  'webpack-runtime.js': 'webpack',
  'webpack-api-runtime.js': 'webpack',
};
const OWN_MODULE = 'forkline';

interface TurbopackContext {
  /** The factories of all modules, by their ids. */
  M: Map<unknown, unknown>;
}

interface WebpackRequire {
  m: object;
  /** Adds the modules of a chunk. */
  C(chunk: object): void;
}

function loadedModules(): Module[] {
  return Object.values(requireFrom('/').cache).filter((module) => module?.filename !== undefined) as Module[];
}

function bundlerOf({ filename }: Module): NextPart['bundler'] | undefined {
  return Object.hasOwn(RUNTIMES, basename(filename)) ? RUNTIMES[basename(filename)] : undefined;
}

/** The bundler whose output this process runs, if that is Next.js's. */
export function nextBundler(): NextPart['bundler'] | undefined {
  return loadedModules().map(bundlerOf).find(Boolean);
}

/** In the parent. `scriptFileOf` gives the file that defines a function. */
export function nextPartFor(value: object, scriptFileOf: (method: object) => string | undefined): NextPart | undefined {
  if (types.isProxy(value)) return undefined;
  const owner = typeof value === 'function' ? value : Object.getPrototypeOf(value);
  const method = (key: string) => Object.getOwnPropertyDescriptor(owner ?? {}, key)?.value;
  // Turbopack's context has `i` to import, and webpack's `require` has `C` to add a chunk.
  const keys = typeof value === 'function' ? ['C', 'r', 'o'] : ['i', 'r', 'A'];
  if (!keys.every((key) => typeof method(key) === 'function')) return undefined;
  const runtime = scriptFileOf(method(keys[0] as string));
  const bundler = runtime && RUNTIMES[basename(runtime)];
  if (!bundler) return undefined;
  const modules = loadedModules();
  const chunks = modules.find(({ filename }) => filename === runtime)?.children ?? [];
  // webpack writes the modules of a route into the file that starts it.
  const starts = ({ children }: Module) => children.some(({ filename }) => filename === runtime);
  const routes =
    bundler === 'webpack'
      ? modules.filter((module) => starts(module) && module.filename.startsWith(dirname(runtime)))
      : [];
  const isChunk = ({ filename }: Module) => !packageOf(filename.slice(dirname(runtime).length));
  const files = [...chunks.filter(isChunk), ...routes].map(({ filename }) => filename);
  return { kind: 'next', bundler, runtime, chunks: [...new Set(files)] };
}

/** In the child. A large application has many chunks, so each is read only when a module is missing. */
export function startNextRuntime({ bundler, runtime, chunks }: NextPart): unknown {
  try {
    return (bundler === 'webpack' ? startWebpack : startTurbopack)(runtime, [...chunks]);
  } catch (cause) {
    const message = `The child cannot start ${bundler}'s loader: ${messageOf(cause)}. Keep the worker's module out of the bundle, and give spawn() its absolute path.`;
    throw new ForklineError('ERR_UNSENDABLE', message, { cause });
  }
}

function startTurbopack(file: string, chunks: string[]): TurbopackContext {
  const require = requireFrom(file);
  const runtime: { c(chunk: string): void; m(id: string): Module } = require(file)(OWN_MODULE);
  // The runtime gives a context only to a module in a chunk, so the runtime's own file briefly poses as a chunk.
  const loaded = require.cache[file] as Module;
  const { exports } = loaded;
  loaded.exports = [OWN_MODULE, (context: unknown, module: Module) => (module.exports = context)];
  runtime.c(file);
  loaded.exports = exports;
  const context: TurbopackContext = runtime.m(OWN_MODULE).exports;
  const factories = context.M;
  let isAdding = false;
  const addUntil = (isEnough: () => boolean) => {
    isAdding = true;
    try {
      while (chunks.length > 0 && !isEnough()) runtime.c(chunks.pop() as string);
    } finally {
      isAdding = false;
    }
  };
  if (!types.isMap(factories)) addUntil(() => false);
  else {
    factories.get = (id) => {
      if (!isAdding) addUntil(() => factories.has(id));
      return Map.prototype.get.call(factories, id);
    };
  }
  return context;
}

function startWebpack(file: string, chunks: string[]): WebpackRequire {
  const runtime: WebpackRequire = requireFrom(file)(file);
  // A route's file gets this in the place of the runtime, so that it adds its modules and runs none of them.
  const idle = Object.assign(() => ({}), { C: runtime.C, X: ignore, O: ignore });
  const add = (chunk: string) => {
    const real = requireFrom(chunk);
    const require = Object.assign((id: string) => (real.resolve(id) === file ? idle : real(id)), real);
    const module: { exports: { modules?: object } } = { exports: {} };
    const names = ['exports', 'require', 'module', '__filename', '__dirname'];
    const run = compileFunction(readFileSync(chunk, 'utf8'), names, { filename: chunk });
    run(module.exports, require, module, chunk, dirname(chunk));
    if (module.exports?.modules) runtime.C(module.exports);
  };
  const get = (_target: object, id: string) => {
    while (chunks.length > 0 && !Object.hasOwn(runtime.m, id)) add(chunks.pop() as string);
    return Object.getOwnPropertyDescriptor(runtime.m, id)?.value;
  };
  Object.setPrototypeOf(runtime.m, new Proxy({}, { get }));
  return runtime;
}
