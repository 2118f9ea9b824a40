import { existsSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { LoadedModule } from './types.js';

const REWRITTEN_IMPORT = /(?<=__vi(?:te)?_ssr_dynamic_import__\(\s*)(["'])(\/.*?)\1/g;

/** Vite turns what `import()` names into a path from the project's root, or from `/@fs`. Node needs the file's URL. */
export function withNodeImports(code: string): string {
  return code.replace(REWRITTEN_IMPORT, (literal, _quote, id: string) => {
    const file = id.replace(/\?.*/, '');
    const root: string = Reflect.get(globalThis, '__vitest_worker__')?.config?.root ?? process.cwd();
    const path = file.startsWith('/@fs/') ? file.slice('/@fs'.length) : join(root, file);
    return existsSync(path) ? JSON.stringify(pathToFileURL(path).href) : literal;
  });
}

interface ViteModule {
  file?: string;
  exports?: unknown;
  evaluated?: boolean;
  imports?: Set<string>;
  meta?: { externalize?: string };
}

/** The modules that Vitest has run itself, and of which Node knows nothing. */
export function viteModules(): LoadedModule[] {
  const worker = Reflect.get(globalThis, '__vitest_worker__');
  const modules: Map<string, ViteModule> | undefined = worker?.evaluatedModules?.idToModuleMap ?? worker?.moduleCache;
  return [...(modules ?? [])].flatMap(([id, { file = id, exports, evaluated, imports, meta }]) => {
    if (!exports || meta?.externalize || !isAbsolute(file)) return [];
    return {
      loader: 'import' as const,
      specifier: pathToFileURL(file).href,
      file,
      exports,
      tool: 'Vitest',
      isLoadable: isPlainModule(file) && evaluated === true && id === file && file !== worker.filepath,
      dependencies: () => [...(imports ?? [])],
    };
  });
}

/** Whether a child can load a file without the test runner's transforms, as far as its name tells. */
export function isPlainModule(file: string): boolean {
  const hasTsx = /\btsx\b/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  return (
    /\.([cm]?js|json|node)$/.test(file) ||
    (/\.[cm]?ts$/.test(file) && (hasTsx || Boolean(Reflect.get(process.features, 'typescript'))))
  );
}
