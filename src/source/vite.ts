import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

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
