// Finds the program that children run.

import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ForklineError } from '../base/errors.js';
import { library } from '../package/built.js';
import { BOOT_FILE, PARTS_FILE } from '../package/file-names.js';
import { packageFolder } from '../package/files.js';
import { processes } from '../platform/index.js';
import { depth } from '../platform/inherited.js';
import { isSingleExecutable } from '../platform/runtime.js';
import { DEFAULT_ATTEMPTS } from '../transport/address.js';

/** Deeper than this, a child is surely starting children by accident. */
const MAX_DEPTH = 16;

let copy: string | undefined;

export function requireChildren(): void {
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
 * has been replaced, this is a temporary copy of the program.
 */
export function childEntry(): string {
  if (library.isInstalled) return join(library.folder as string, BOOT_FILE);
  if (!copy || ![BOOT_FILE, PARTS_FILE].every((name) => existsSync(join(copy as string, name)))) copy = writeCopy();
  return join(copy, BOOT_FILE);
}

function writeCopy(): string {
  const path = processes.createFolder(DEFAULT_ATTEMPTS);
  const { folder, childParts } = library;
  // If the package is installed, the copy still resolves its dependencies from the package's folder.
  const relocation = folder ? `'use strict'; __filename = ${JSON.stringify(join(folder, BOOT_FILE))}; ` : '';
  const texts = Object.fromEntries(childParts.map((name) => [name, library.textOf(name)]));
  writeFileSync(join(path, BOOT_FILE), relocation + library.textOf(BOOT_FILE));
  writeFileSync(join(path, PARTS_FILE), `module.exports = ${JSON.stringify(texts)};`);
  writeFileSync(join(path, 'package.json'), '{}');
  return path;
}
