// Finds and loads this package's files and dependencies, which are not on disk once an application is bundled.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction, runInThisContext } from 'node:vm';
import { library } from './built.js';
import { BOOT_FILE } from './file-names.js';

/** Dependencies run in the main realm, even if a test runner has put this code in another realm. */
const MAIN_REALM: object = runInThisContext('globalThis');
/** Saved at load, because the served code may replace these globals before a dependency is loaded. */
const GLOBALS = Object.fromEntries(
  `Array ArrayBuffer BigInt Buffer DataView Date Error Float32Array JSON Map Math Number Object RegExp Set String Symbol
  TextDecoder TextEncoder Uint8Array WeakMap WeakSet`
    .split(/\s+/)
    .map((name) => [name, Reflect.get(MAIN_REALM, name)]),
);

const evaluated = new Map<string, unknown>();

/** The folder of the built library as it was first found. Undefined in a bundle. */
export function packageFolder(): string | undefined {
  return library ? library.folder : process.cwd();
}

/** A `require` that no bundler sees. */
export function requireFrom(file: string): NodeJS.Require {
  return createRequire(file);
}

/** Imports a package that only one feature needs. The entry of that feature holds the `import()`, for bundlers to see. */
export function importLate<T>(name: string): Promise<T> {
  return library.importers[name]?.() as Promise<T>;
}

/** Loads a dependency on first use, for a fast start. With `isShielded`, the dependency sees the saved `GLOBALS`. */
export function dependency<T>(name: string, isShielded = false): T {
  if (!evaluated.has(name)) evaluated.set(name, load(name, isShielded));
  return evaluated.get(name) as T;
}

function load(name: string, isShielded: boolean): unknown {
  const home = packageFolder();
  try {
    const require = home === undefined ? undefined : requireFrom(join(home, BOOT_FILE));
    if (require && !isShielded) return require(name);
    const file = require?.resolve(name);
    if (file) return evaluate(readFileSync(file, 'utf8'), file);
  } catch (error) {
    if (!/^(MODULE_NOT_FOUND|ENOENT|ERR_ACCESS_DENIED)$/.test(Object(error).code)) throw error;
  }
  // The file of parts has a copy of each dependency, for a bundle, a confined child, and a package that is gone.
  return evaluate(library.textOf(name), name);
}

/** Runs a CommonJS script with the saved `GLOBALS`. The script may require only Node's built-in modules. */
function evaluate(text: string, filename: string): unknown {
  const module = { exports: {} };
  const given = { ...GLOBALS, module, exports: module.exports, require: requireFrom('/') };
  compileFunction(text, Object.keys(given), { filename }).apply(module.exports, Object.values(given));
  return module.exports;
}
