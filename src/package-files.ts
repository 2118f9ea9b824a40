// The files of this package, which a bundle does not have.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';
import { EMBEDDED } from './embedded.js';

export const HOST_FILE = 'forkline-host.cjs';
export const BOOT_FILE = 'forkline-child.cjs';

const evaluated = new Map<string, unknown>();
let folder: string | null | undefined;

/** The folder of the built library as it was first found. Undefined in a bundle. */
export function packageFolder(): string | undefined {
  if (folder !== undefined) return folder ?? undefined;
  // CommonJS builds have a path here, and a bundle may have nothing.
  const location: string | undefined = import.meta.url;
  const own = location?.startsWith('file:') ? fileURLToPath(location) : location;
  const isThere = own !== undefined && (!(HOST_FILE in EMBEDDED) || existsSync(join(dirname(own), HOST_FILE)));
  folder = isThere ? dirname(own) : null;
  return folder ?? undefined;
}

/** A `require` that no bundler sees. */
export function requireFrom(file: string): NodeJS.Require {
  return process.getBuiltinModule('node:module').createRequire(file);
}

/** Loads a dependency at its first use, since each would slow every start. */
export function dependency<T>(name: string): T {
  const home = packageFolder();
  const text = EMBEDDED[name];
  try {
    if (home && !evaluated.has(name)) return requireFrom(join(home, HOST_FILE))(name);
  } catch (error) {
    if (text === undefined || (error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
  }
  if (!evaluated.has(name)) {
    const module = { exports: {} };
    compileFunction(text ?? '', ['module', 'exports', 'require'], { filename: name })(
      module,
      module.exports,
      requireFrom('/'),
    );
    evaluated.set(name, module.exports);
  }
  return evaluated.get(name) as T;
}
