// Vitest runs a project's modules itself, after Vite has rewritten their imports.
import { existsSync } from 'node:fs';
import { isAbsolute, join, normalize } from 'node:path';
import { pathToFileURL } from 'node:url';

/** What Vite turns an `import` statement into. */
export const VITE_IMPORT = '__vite_ssr_import__';

export interface ViteModule {
  file?: string;
  exports?: unknown;
  evaluated?: boolean;
  imports?: Set<string>;
  meta?: { externalize?: string };
}

interface VitestWorker {
  filepath?: string;
  config?: { root?: string };
  evaluatedModules?: { idToModuleMap: Map<string, ViteModule> };
  moduleCache?: Map<string, ViteModule>;
}

function worker(): VitestWorker | undefined {
  return Reflect.get(globalThis, '__vitest_worker__');
}

/** The modules that Vitest has run, by their ids. */
export function viteModules(): Map<string, ViteModule> {
  return worker()?.evaluatedModules?.idToModuleMap ?? worker()?.moduleCache ?? new Map();
}

/** The test that is running, which is to Vitest what the entry file is to Node. */
export function vitestFile(): string | undefined {
  const path = worker()?.filepath;
  return path && normalize(path);
}

export function viteRoot(): string | undefined {
  return worker() && (worker()?.config?.root ?? process.cwd());
}

/** Vite turns a specifier into a path from the project's root, or from `/@fs`. Node needs the file's URL. */
export function fromViteId(id: string, root: string | undefined): string {
  if (root === undefined || !isAbsolute(id)) return id;
  const file = id.replace(/\?.*/, '');
  const path =
    file.startsWith('/') && !file.startsWith('/@fs/') ? join(root, file) : file.replace(/^\/@fs(\/(?=\w:))?/, '');
  return existsSync(path) ? pathToFileURL(path).href : id;
}

/** Whether a child can load a file without the test runner's transforms, as far as its name tells. */
export function isPlainModule(file: string): boolean {
  const hasTsx = /\btsx\b/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  return (
    /\.([cm]?js|json|node)$/.test(file) ||
    (/\.[cm]?ts$/.test(file) && (hasTsx || Boolean(Reflect.get(process.features, 'typescript'))))
  );
}
