// The modules that this process has loaded. Node lists those of CommonJS. For ES modules it has no public list, so its
// loader is reached through the inspector, and where that fails no ES module is known by its values.
import { realpathSync } from 'node:fs';
import { isBuiltin, Module } from 'node:module';
import { fileURLToPath } from 'node:url';
import { requireFrom } from '../package-files.js';
import { testRunner } from '../test-runner.js';
import { type Closure, resultOf, variableOf } from './inspector.js';
import type { LoadedModule } from './types.js';
import { isPlainModule, viteModules } from './vite.js';

/** `ModuleWrap`'s status once a module has run. */
const EVALUATED = 4;

interface ModuleJob {
  url: string;
  linked?: Promise<unknown> | unknown[];
  module?: { getStatus(): number; getNamespace(): object };
}

type Internals = (id: string) => Record<string, CallableFunction>;

let internals: { require?: Internals; binding?: Internals } | undefined;

function nodeInternals(): NonNullable<typeof internals> {
  // Tools replace `_load`, and leave these two alone.
  const around = [Module.createRequire, Reflect.get(Module, '_initPaths')].filter((each) => typeof each === 'function');
  const find = (name: string) =>
    around.map((each) => variableOf(each, name)).find((value) => typeof value === 'function');
  internals ??= { require: find('require') as Internals, binding: find('internalBinding') as Internals };
  return internals;
}

function esModuleCache(): Map<string, Record<string, ModuleJob | undefined>> {
  try {
    // Asking for the loader would start it, in a program that has not needed it.
    if (!loadList().includes('NativeModule internal/modules/esm/module_map')) return new Map();
    const loaded = nodeInternals().require?.('internal/modules/esm/loader').getOrInitializeCascadedLoader?.().loadCache;
    return new Map(Map.prototype.entries.call(loaded));
  } catch {
    return new Map();
  }
}

function loadList(): string[] {
  return Reflect.get(process, 'moduleLoadList') ?? [];
}

/** Each kind in the order that it was loaded. */
export function loadedModules(): LoadedModule[] {
  return [...builtInModules(), ...commonJsModules(), ...esModules(), ...viteModules()];
}

function builtInModules(): LoadedModule[] {
  const ids = loadList().flatMap((entry) => /^NativeModule (?!_|internal\/)(.*)/.exec(entry)?.[1] ?? []);
  return [...new Set(['process', 'console', 'timers', ...ids])]
    .map((id) => `node:${id}`)
    .filter(isBuiltin)
    .map((specifier) => ({
      loader: 'require',
      specifier,
      file: undefined,
      exports: process.getBuiltinModule(specifier),
      isLoadable: true,
      dependencies: () => [],
    }));
}

function commonJsModules(): LoadedModule[] {
  // Jest's `require` shows its own registry here.
  const tool = testRunner() === 'Jest' ? 'Jest' : undefined;
  return Object.entries(requireFrom('/').cache).flatMap(([file, module]) =>
    module
      ? {
          loader: 'require' as const,
          specifier: file,
          file,
          exports: module.exports,
          tool,
          isLoadable: module.loaded && (!tool || isPlainModule(file)),
          dependencies: () => module.children?.map((child) => child.filename) ?? [],
        }
      : [],
  );
}

function esModules(): LoadedModule[] {
  return [...esModuleCache()].flatMap(([url, byType]) =>
    Object.entries(byType).flatMap(([type, job]) => {
      try {
        const linked = () => (Array.isArray(job?.linked) ? job.linked : job?.linked && resultOf(job.linked));
        return {
          loader: 'import' as const,
          specifier: url,
          attributes: type === 'json' ? { type } : undefined,
          file: fileOf(url),
          exports: job?.module?.getNamespace(),
          isLoadable: job?.module?.getStatus() === EVALUATED,
          dependencies: () => Object.values((linked() ?? []) as ModuleJob[]).flatMap((each) => fileOf(each?.url) ?? []),
        };
      } catch {
        // It has not been linked yet.
        return [];
      }
    }),
  );
}

function fileOf(url: string | undefined): string | undefined {
  return url?.startsWith('file:') ? fileURLToPath(url) : undefined;
}

/** Every file that Node has been asked for, whether or not it has run. */
export function loadedFiles(): string[] {
  return [...Object.keys(requireFrom('/').cache), ...[...esModuleCache().keys()].flatMap((url) => fileOf(url) ?? [])];
}

/** The file that this process or thread was started with. */
export function entryFiles(): string[] {
  const [, script] = process.argv;
  const files = [process.mainModule?.filename, script];
  try {
    if (script) files.push(realpathSync(requireFrom('/').resolve(script)));
  } catch {
    // It is no file, as under `node -e`.
  }
  return files.filter((file) => file !== undefined);
}

const nodeScripts = new Map<string, boolean>();

/** Whether a function is part of Node itself. */
export function isNodesOwn(text: string, { script, line, scopes }: Closure): boolean {
  if (scopes.some((scope) => scope.isModule)) return false;
  if (!nodeScripts.has(script)) {
    const sources: unknown[] = Object.values(nodeInternals().binding?.('builtins').natives ?? {});
    const [first = ''] = text.split('\n', 1);
    const isHere = (source: unknown) =>
      typeof source === 'string' && source.includes(text) && source.split('\n', line + 1)[line]?.includes(first);
    // A class's location is that of its constructor, on a later line.
    const isClassHere = (source: unknown) => typeof source === 'string' && text.length > 80 && source.includes(text);
    nodeScripts.set(script, sources.some(text.startsWith('class') ? isClassHere : isHere));
  }
  return nodeScripts.get(script) as boolean;
}
