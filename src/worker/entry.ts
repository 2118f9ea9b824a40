// The program that children run. It lies beside the built library.
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HOST_FILE } from '../child/host-script.js';
import { ForklineError } from '../errors.js';
import { depth } from '../lifeline/depth.js';
import { guardian } from '../lifeline/guardian.js';
import { DEFAULT_ATTEMPTS, TempFolder } from '../transport/temp-folder.js';

/** Deeper than this, a child is surely starting children by accident. */
const MAX_DEPTH = 16;

let entry: string | undefined;
/** The two files as the first child found them. */
let original: { version: string; boot: string; host: Buffer } | undefined;
let copy: string | undefined;

export function childEntry(): string {
  const unsupported = (message: string) => new ForklineError('ERR_UNSUPPORTED', message);
  if (process.platform === 'win32') {
    throw unsupported('forkline needs process groups and Unix sockets, which Windows lacks. Use Linux, macOS or WSL.');
  }
  if (depth() >= MAX_DEPTH) {
    const message = `Workers are nested ${MAX_DEPTH} deep. Does a module that the child loads call spawn() as it loads?`;
    throw new ForklineError('ERR_LIMIT', message);
  }
  if (entry) return entry;
  const path = import.meta.url && fileURLToPath(new URL('./forkline-child.cjs', import.meta.url));
  if (!path || !existsSync(path)) {
    throw unsupported(
      'forkline cannot find the program that its children run, because it has been bundled. Mark it as external ' +
        '(esbuild: --external:forkline) and ship it in node_modules.',
    );
  }
  entry = path;
  return path;
}

/** A parent and its child must be one release. If the package has been replaced or removed, this is a copy of ours. */
export function usableEntry(): string {
  const boot = childEntry();
  const host = join(dirname(boot), HOST_FILE);
  const version = versionOf(boot, host);
  try {
    if (version !== undefined) original ??= { version, boot: readFileSync(boot, 'utf8'), host: readFileSync(host) };
  } catch {
    // The launch meets the same trouble, and reports it.
  }
  if (!original || version === original.version) return boot;
  if (copy && versionOf(copy, join(dirname(copy), HOST_FILE))) return copy;
  const folder = TempFolder.create(DEFAULT_ATTEMPTS, (path) => guardian.watch('folder', path));
  copy = join(folder.path, basename(boot));
  // Its dependencies are still looked for beside the package.
  writeFileSync(copy, `'use strict'; __filename = ${JSON.stringify(boot)}; ${original.boot}`);
  writeFileSync(join(folder.path, HOST_FILE), original.host);
  return copy;
}

function versionOf(...files: string[]): string | undefined {
  try {
    return files
      .map((file) => statSync(file))
      .map(({ ino, ctimeMs }) => `${ino} ${ctimeMs}`)
      .join();
  } catch {
    return undefined;
  }
}
