// The modules that this process has loaded, through either of Node's loaders or through Vite.

import { realpathSync } from 'node:fs';
import { isBuiltin, Module } from 'node:module';
import { basename, dirname, isAbsolute, join, normalize } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { requireFrom } from '../../package/files.js';
import { compileInto, esModuleCache, type Jobs, urlsLinkedBy } from '../../platform/node/module-loader.js';
import { slashed } from '../../platform/paths.js';
import { testRunner } from '../../platform/runtime.js';
import { isPlainModule, type ViteModule, viteModules } from '../tools/vite.js';
import type { ModulePart } from '../types.js';

/** `ModuleWrap`'s status once a module has run. */
const EVALUATED = 4;
/** The file name prefix of the synthetic modules that exist only to provide `import.meta.resolve`. */
const RESOLVER = '.forkline-resolver.';

/** A module as this process has it. */
export interface LoadedModule extends Pick<ModulePart, 'loader' | 'specifier' | 'attributes' | 'tool'> {
  /** Its path, if it is a file. */
  file: string | undefined;
  exports: unknown;
  /** False while it is still loading, and if a child could not load it. */
  isLoadable: boolean;
  /** What it has imported or required. */
  dependencies(): LoadedModule[];
}

const resolvers = new Map<string, (specifier: string) => string>();

/** All but Node's own, each kind in the order that it was loaded. */
export function loadedModules(): LoadedModule[] {
  const cache = esModuleCache();
  const imported = [...Map.prototype.keys.call(cache)].filter((url) => !isBuiltin(url) && !url.includes(RESOLVER));
  return [
    ...Object.values(requireFrom('/').cache).flatMap((module) => (module ? ofCommonJs(module) : [])),
    ...imported.flatMap((url) => importedModule(url, cache) ?? []),
    ...[...viteModules()].flatMap(([id, module]) => ofVite(id, module) ?? []),
  ];
}

export function requiredModule(file: string): LoadedModule | undefined {
  const module = requireFrom('/').cache[file];
  return module && ofCommonJs(module);
}

export function importedModule(url: string, cache: Map<string, Jobs> = esModuleCache()): LoadedModule | undefined {
  const [type, job] = Object.entries((Map.prototype.get.call(cache, url) ?? {}) as Jobs).find(([, each]) => each) ?? [];
  if (!job?.module) return undefined;
  const file = url.startsWith('file:') ? fileURLToPath(url) : undefined;
  const dependencies = () => [
    ...urlsLinkedBy(job).flatMap((each) => importedModule(each, cache) ?? []),
    ...((file && requiredModule(file)?.dependencies()) || []),
  ];
  try {
    const [exports, isLoadable] = [job.module.getNamespace(), job.module.getStatus() === EVALUATED];
    const attributes = type === 'json' ? { type } : undefined;
    return { loader: 'import', specifier: url, attributes, file, exports, isLoadable, dependencies };
  } catch {
    // It has not been linked yet.
    return undefined;
  }
}

/** The module for a file, once for each loader that has loaded the file. */
export function modulesAt(file: string): LoadedModule[] {
  const found = [
    ofVite(slashed(file), viteModules().get(slashed(file))),
    requiredModule(file),
    importedModule(pathToFileURL(file).href),
  ];
  return found.filter((module) => module !== undefined);
}

function ofCommonJs({ filename: file, exports, loaded, children = [] }: Module): LoadedModule {
  // Jest's `require` shows its own registry.
  const tool = testRunner() === 'Jest' ? 'Jest' : undefined;
  const isLoadable = loaded && typeof file === 'string' && (!tool || isPlainModule(file));
  const dependencies = () => [...children.map(ofCommonJs), ...((file && requiredEsModule(file, exports)) || [])];
  return { loader: 'require', specifier: file, file, exports, tool, isLoadable, dependencies };
}

/** `require` can load an ES module, whose imports only the other loader knows. */
function requiredEsModule(file: string, exports: unknown): LoadedModule[] {
  if (!types.isModuleNamespaceObject(exports)) return [];
  const job = (Map.prototype.get.call(esModuleCache(), pathToFileURL(file).href) as Jobs | undefined) ?? {};
  return Object.values(job).flatMap((each) =>
    each ? urlsLinkedBy(each).flatMap((url) => importedModule(url) ?? []) : [],
  );
}

function ofVite(id: string, module: ViteModule | undefined): LoadedModule | undefined {
  if (!module?.exports) return undefined;
  const { file: path = id, exports, evaluated, imports = [], meta } = module;
  if (meta?.externalize) return importedModule(meta.externalize);
  if (!isAbsolute(path)) return undefined;
  // Vite writes every path with slashes.
  const file = normalize(path);
  return {
    loader: 'import',
    specifier: pathToFileURL(file).href,
    file,
    exports,
    tool: 'Vitest',
    isLoadable: isPlainModule(file) && evaluated === true && id === path,
    dependencies: () => [...imports].flatMap((each) => ofVite(each, viteModules().get(each)) ?? []),
  };
}

/** Every file that Node has been asked for, whether or not it has run. */
export function loadedFiles(): string[] {
  const urls: string[] = [...Map.prototype.keys.call(esModuleCache())];
  const imported = urls.filter((url) => url.startsWith('file:')).map((url) => fileURLToPath(url));
  return [...Object.keys(requireFrom('/').cache), ...imported].filter((file) => !file.includes(RESOLVER));
}

/**
 * What `import.meta.resolve` returns in a file. Only an ES module has that function, so one is compiled beside the
 * file.
 */
export function resolveImport(specifier: string, file: string): string {
  if (isBuiltin(specifier)) return specifier.startsWith('node:') ? specifier : `node:${specifier}`;
  if (!resolvers.has(file)) {
    // The module keeps the file's extension, because TypeScript loaders resolve differently depending on it.
    const sibling = new Module(join(dirname(file), RESOLVER + basename(file)));
    compileInto(sibling, 'export const { resolve } = import.meta;', sibling.id, 'module');
    resolvers.set(file, sibling.exports.resolve);
  }
  return (resolvers.get(file) as (specifier: string) => string)(specifier);
}

/** The file that this process or thread was started with. */
export function entryFiles(): string[] {
  const [, script] = process.argv;
  const files = [process.mainModule?.filename, script];
  try {
    if (script) files.push(realpathSync(requireFrom('/').resolve(script)));
  } catch {
    // The script is not a file, as under `node -e`.
  }
  return files.filter((file) => file !== undefined);
}
