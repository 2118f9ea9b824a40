import { accessSync, constants, statSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { IS_WINDOWS } from './runtime.js';
import { notOnWindows } from './windows/unsupported.js';

/** The working directory as it was when the library loaded. */
export const FIRST_FOLDER: string | undefined = currentFolder();

/** The working directory, or undefined if it has been removed. */
export function currentFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

export function isFolder(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The folder itself or, if it has gone, the nearest above it. */
export function nearestFolder(path: string): string {
  return isFolder(path) || path === dirname(path) ? path : nearestFolder(dirname(path));
}

export function pathOf(location: string | URL): string {
  return location instanceof URL || location.startsWith('file:') ? fileURLToPath(location) : resolve(location);
}

/** The path that a script's name stands for, if it stands for one. */
export function fileNamed(name: string | null | undefined): string | undefined {
  const path = name?.startsWith('file:///') ? fileURLToPath(name.replace(/%(?![\da-f]{2})/gi, '%25')) : name;
  return path && isAbsolute(path) ? path : undefined;
}

/** Throws where nothing can be stored safely in a folder. Windows cannot sync one to disk. */
export function requireDurableFolders(option: string): void {
  if (IS_WINDOWS) throw notOnWindows(`The option "${option}"`, 'Leave it out');
}
