// Finds the program that children run. Its files are beside the built library, which also embeds their text.

import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ForklineError } from '../base/errors.js';
import { EMBEDDED } from '../package/embedded.js';
import { BOOT_FILE, HOST_FILE, packageFolder } from '../package/files.js';
import { localAddresses, processes } from '../platform/index.js';
import { depth } from '../platform/inherited.js';
import { isSingleExecutable } from '../platform/runtime.js';
import { DEFAULT_ATTEMPTS } from '../transport/address.js';

/** Deeper than this, a child is surely starting children by accident. */
const MAX_DEPTH = 16;
const FILES = [BOOT_FILE, HOST_FILE];
const CHILD_DEPENDENCY = 'msgpackr/index-no-eval';

/** The inode numbers and change times of the package's two files when they last matched the embedded text. */
let checked: string | undefined;
let copy: string | undefined;

export function requireChildren(): void {
  processes.requireSupport();
  if (isSingleExecutable()) {
    const message =
      'A single executable can only run its application again, and forkline needs Node to start a child. Ship Node beside the application.';
    throw new ForklineError('ERR_UNSUPPORTED', message);
  }
  if (depth() >= MAX_DEPTH) {
    const message = `Workers are nested ${MAX_DEPTH} deep. Does a module that the child loads call spawn() as it loads?`;
    throw new ForklineError('ERR_LIMIT', message);
  }
}

/** The path of a file in the installed package, for a feature that a bundled forkline cannot provide. */
export function installedFile(name: string, feature: string): string {
  const folder = packageFolder();
  if (folder) return join(folder, name);
  const message = `${feature} needs files of forkline that a bundle lacks. Mark it as external (esbuild: --external:forkline) and ship it in node_modules.`;
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

/**
 * The file that a child runs. Parent and child must be the same release, so in a bundle, or if the installed package
 * has been replaced, this is a temporary copy of the embedded program.
 */
export function childEntry(): string {
  const folder = packageFolder();
  if (folder && isOurs(folder)) return join(folder, BOOT_FILE);
  if (!copy || !versionIn(copy)) copy = writeCopy(folder);
  return join(copy, BOOT_FILE);
}

function isOurs(folder: string): boolean {
  const version = versionIn(folder);
  try {
    if (version !== checked && FILES.every((name) => readFileSync(join(folder, name), 'latin1') === EMBEDDED[name]))
      checked = version;
  } catch (error) {
    // With no descriptor left, the start is about to fail for that reason, and a copy would only hide it.
    if (/^E[MN]FILE$/.test((error as NodeJS.ErrnoException).code ?? '')) return true;
  }
  return version !== undefined && version === checked;
}

function writeCopy(home: string | undefined): string {
  const { path } = localAddresses.createFolder(DEFAULT_ATTEMPTS, (made) => processes.removeAfterEnd('folder', made));
  const write = (name: string, text = '') => {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), text, 'latin1');
  };
  // If the package is installed, the copy still resolves its dependencies from the package's folder.
  const relocation = home ? `'use strict'; __filename = decodeURI("${encodeURI(join(home, BOOT_FILE))}"); ` : '';
  write(BOOT_FILE, relocation + EMBEDDED[BOOT_FILE]);
  write(HOST_FILE, EMBEDDED[HOST_FILE]);
  write(`node_modules/${CHILD_DEPENDENCY}.js`, EMBEDDED[CHILD_DEPENDENCY]);
  write('package.json', '{}');
  return path;
}

function versionIn(folder: string): string | undefined {
  try {
    return FILES.map((name) => statSync(join(folder, name)))
      .map(({ ino, ctimeMs }) => `${ino} ${ctimeMs}`)
      .join();
  } catch {
    return undefined;
  }
}
