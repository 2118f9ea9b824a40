// The option `permissions`: what the user has allowed a child, and what forkline needs beside that.
import { dirname, join } from 'node:path';
import { ForklineError } from '../base/errors.js';
import { bare } from '../base/options.js';
import { BOOT_FILE } from '../package/file-names.js';
import { packageFolder, requireFrom } from '../package/files.js';
import { fileNamed, pathOf } from '../platform/folders.js';
import { canGrantInspector, HAS_PERMISSIONS, permissionFlags } from '../platform/node/permission.js';
import type { Source } from '../source/capture/describe.js';
import { resolveImport } from '../source/inspect/modules.js';
import { childEntry } from './entry.js';
import type { Permissions, Settings } from './options.js';

export function confinementFor(permissions: Permissions, settings: Settings, source: Source): string[] {
  const { read = [], write = [], spawn = false } = bare(permissions);
  const { threads, inspect = false, diagnostics = false } = settings;
  if (!HAS_PERMISSIONS)
    throw new ForklineError(
      'ERR_UNSUPPORTED',
      'The option "permissions" needs the permission model of Node. Use Node.',
    );
  if (inspect && !canGrantInspector()) {
    const message = `On Node ${process.version}, a child with "permissions" can have no debugger. Leave out one of "permissions" and "inspect", or use Node 24.12 or later.`;
    throw new ForklineError('ERR_UNSUPPORTED', message);
  }
  const canBeAsked = diagnostics && canGrantInspector();
  const own = [dirname(childEntry()), ...(threads ? threadFolders() : [])];
  return permissionFlags({
    read: [...own, ...source.files, ...moduleFileOf(source), ...read.map(pathOf)],
    write: write.map(pathOf),
    spawn,
    threads: threads !== undefined || canBeAsked,
    inspector: inspect || canBeAsked,
  });
}

function threadFolders(): string[] {
  const home = packageFolder() as string;
  return [home, dirname(requireFrom(join(home, BOOT_FILE)).resolve('tinypool/package.json'))];
}

/** The file of a source that is a module. If there is none, the child reports that as it would without `permissions`. */
function moduleFileOf({ text: { specifier, from } }: Source): string[] {
  if (specifier === undefined) return [];
  for (const resolve of [() => resolveImport(specifier, from), () => requireFrom(from).resolve(specifier)]) {
    try {
      return [fileNamed(specifier), fileNamed(resolve())].filter((file) => file !== undefined);
    } catch {
      // `require` finds more than `import` does.
    }
  }
  return [];
}
