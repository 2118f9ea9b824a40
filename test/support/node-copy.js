import { copyFileSync, mkdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

/** Copies this Node into `folder`, with the shared libraries that it loads from `../lib`, and gives its path. */
export function copyNode(folder) {
  const lib = resolve(process.execPath, '../../lib');
  for (const name of ['bin', 'lib']) mkdirSync(join(folder, name), { recursive: true });
  for (const path of process.report.getReport().sharedObjects) {
    if (resolve(dirname(path)) === lib) copyFileSync(path, join(folder, 'lib', basename(path)));
  }
  const node = join(folder, 'bin', 'node');
  copyFileSync(process.execPath, node);
  return node;
}
