// Finds and loads this package's files and dependencies, which are not on disk once an application is bundled.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction, runInThisContext } from 'node:vm';
import { EMBEDDED } from './embedded.js';

export const HOST_FILE = 'forkline-host.cjs';
export const BOOT_FILE = 'forkline-child.cjs';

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
let folder: string | null | undefined;

/** The folder of the built library as it was first found. Undefined in a bundle. */
export function packageFolder(): string | undefined {
  if (folder !== undefined) return folder ?? undefined;
  // In the CommonJS build this is a path and not a URL. In a bundle it may be undefined.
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

/** Loads a dependency on first use, for a fast start. With `isShielded`, the dependency sees the saved `GLOBALS`. */
export function dependency<T>(name: string, isShielded = false): T {
  if (!evaluated.has(name)) evaluated.set(name, load(name, isShielded));
  return evaluated.get(name) as T;
}

function load(name: string, isShielded: boolean): unknown {
  const [home, text] = [packageFolder(), EMBEDDED[name]];
  try {
    const require = home === undefined ? undefined : requireFrom(join(home, HOST_FILE));
    if (require && !isShielded) return require(name);
    const file = require?.resolve(name);
    if (file) return evaluate(readFileSync(file, 'utf8'), file);
  } catch (error) {
    if (text === undefined || !/^(MODULE_NOT_FOUND|ENOENT)$/.test(Object(error).code)) throw error;
  }
  return evaluate(text ?? '', name);
}

/** Runs a CommonJS script with the saved `GLOBALS`. The script may require only Node's built-in modules. */
function evaluate(text: string, filename: string): unknown {
  const module = { exports: {} };
  const given = { ...GLOBALS, module, exports: module.exports, require: requireFrom('/') };
  compileFunction(text, Object.keys(given), { filename }).apply(module.exports, Object.values(given));
  return module.exports;
}
