// The private parts of Node's module loaders. Node has no public list of its ES modules, so the ES module loader is
// reached through the inspector. If that fails, the list is empty.
import { isBuiltin, Module } from 'node:module';
import { dirname } from 'node:path';
import { slotsOf, variableOf } from './inspector.js';

export interface ModuleJob {
  url: string;
  linked?: object;
  module?: { getStatus(): number; getNamespace(): object };
}

type Internals = (id: string) => Record<string, CallableFunction>;
export type Jobs = Record<string, ModuleJob | undefined>;

let internals: { require?: Internals; binding?: Internals } | undefined;
let sources: unknown[] | undefined;
const linkedUrls = new WeakMap<ModuleJob, string[]>();

function nodeInternals(): NonNullable<typeof internals> {
  // Finds Node's internals in the closures of these two functions. Tools replace `_load`, but leave these alone.
  const around = [Module.createRequire, Reflect.get(Module, '_initPaths')].filter((each) => typeof each === 'function');
  const find = (name: string) =>
    around.map((each) => variableOf(each, name)).find((value) => typeof value === 'function');
  internals ??= { require: find('require') as Internals, binding: find('internalBinding') as Internals };
  return internals;
}

/** The texts of Node's own scripts. */
export function nodeSources(): unknown[] | undefined {
  const natives = sources ? undefined : nodeInternals().binding?.('builtins').natives;
  return (sources ??= natives && Object.values(natives));
}

export function esModuleCache(): Map<string, Jobs> {
  try {
    // Asking for the ES module loader would initialize it in a program that has not needed it.
    if (!loadList().includes('NativeModule internal/modules/esm/module_map')) return new Map();
    const loader = nodeInternals().require?.('internal/modules/esm/loader').getOrInitializeCascadedLoader?.();
    Map.prototype.has.call(loader.loadCache, '');
    return loader.loadCache;
  } catch {
    return new Map();
  }
}

function loadList(): string[] {
  return Reflect.get(process, 'moduleLoadList') ?? [];
}

/** The names of the built-in modules that are in use. */
export function builtInModules(): string[] {
  const ids = loadList().flatMap((entry) => /^NativeModule (?!_|internal\/)(.*)/.exec(entry)?.[1] ?? []);
  return [...new Set(['process', 'console', 'timers', ...ids])].map((id) => `node:${id}`).filter(isBuiltin);
}

export function urlsLinkedBy(job: ModuleJob): string[] {
  if (!linkedUrls.has(job)) {
    const jobs = Array.isArray(job.linked) ? job.linked : job.linked && slotsOf(job.linked, '[[PromiseResult]]')[0];
    const urls = Object.values((jobs ?? []) as ModuleJob[]).flatMap((each) => each?.url ?? []);
    linkedUrls.set(job, urls);
  }
  return linkedUrls.get(job) as string[];
}

/** An empty CommonJS module that resolves packages as `file` would. */
export function moduleFor(file: string): Module {
  const module = new Module(file);
  module.filename = file;
  module.paths = Reflect.get(Module, '_nodeModulePaths').call(Module, dirname(file));
  return module;
}

/** Runs code as a module's own, as if it had been read from `file`. Every require hook relies on this method too. */
export function compileInto(module: Module, code: string, file: string, format: 'commonjs' | 'module'): void {
  Reflect.get(module, '_compile').call(module, code, file, format);
}

/** The text of the function behind `require.resolve`, which shows whether a tool has replaced it. */
export function resolverText(): string {
  return String(Reflect.get(Module, '_resolveFilename'));
}
