// The option `permissions`: what the user has allowed a child, and what forkline needs beside that.
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ForklineError } from '../base/errors.js';
import { bare } from '../base/options.js';
import { BOOT_FILE } from '../package/file-names.js';
import { packageFolder, requireFrom } from '../package/files.js';
import { pathOf } from '../platform/folders.js';
import { canGrantInspector, HAS_PERMISSIONS, permissionFlags } from '../platform/node/permission.js';
import type { Source } from '../source/capture/describe.js';
import { resolveImport } from '../source/inspect/modules.js';
import type { SourceText } from '../source/types.js';
import { childEntry } from './entry.js';
import type { Permissions, Settings } from './options.js';

/** Returns the child's flags. It also resolves a source that is a module, since the child may not search for it. */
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
  const url = moduleUrlOf(source.text);
  if (url) source.text.specifier = url;
  return permissionFlags({
    read: [...own, ...source.files, ...(url ? [pathOf(url)] : []), ...read.map(pathOf)],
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
function moduleUrlOf({ specifier, from }: SourceText): string | undefined {
  if (specifier === undefined) return undefined;
  const ways = [() => resolveImport(specifier, from), () => pathToFileURL(requireFrom(from).resolve(specifier)).href];
  for (const resolve of ways) {
    try {
      const url = resolve();
      if (statSync(new URL(url)).isFile()) return url;
    } catch {
      // `require` finds more than `import` does.
    }
  }
  return undefined;
}
