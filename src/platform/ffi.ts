// Calls the system's own libraries through the package koffi, which is an optional peer.
import { join } from 'node:path';
import { ForklineError, messageOf } from '../base/errors.js';
import { BOOT_FILE } from '../package/file-names.js';
import { packageFolder, requireFrom } from '../package/files.js';

export type Koffi = typeof import('koffi');

/** Whether koffi is installed where this process can find it. */
export function hasKoffi(): boolean {
  const folder = packageFolder();
  try {
    return folder !== undefined && Boolean(requireFrom(join(folder, BOOT_FILE)).resolve('koffi'));
  } catch {
    return false;
  }
}

/** Throws `ERR_UNSUPPORTED`, with the name of the feature, if this process cannot load koffi. */
export function loadKoffi(feature: string): Koffi {
  const unsupported = (why: string, cause?: unknown) =>
    new ForklineError('ERR_UNSUPPORTED', `${feature} needs the package koffi, and ${why}.`, { cause });
  const folder = packageFolder();
  if (!folder) throw unsupported('a bundle cannot load it. Mark forkline as external, and ship both in node_modules');
  try {
    return requireFrom(join(folder, BOOT_FILE))('koffi');
  } catch (cause) {
    if (process.permission)
      throw unsupported('a confined process may not load it. Send a copy, or leave out "permissions"', cause);
    const isMissing = Object(cause).code === 'MODULE_NOT_FOUND' && messageOf(cause).includes("'koffi'");
    throw unsupported(`${isMissing ? 'it is not installed' : 'it cannot be loaded'}. Run: npm install koffi`, cause);
  }
}
