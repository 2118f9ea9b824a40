// The first file that a child runs. It is kept small, because it is the only one compiled without a code cache.

import { shared } from '../base/shared-state.js';
import { SIZE_BYTES, unpackCaches } from '../package/code-caches.js';
import { Library } from '../package/library.js';
import { LIFELINE_FD } from '../platform/inherited.js';
import { underParentsHeapFlag } from '../platform/node/heap-flag.js';

const { readSync } = process.getBuiltinModule('node:fs');
const { dirname } = process.getBuiltinModule('node:path');

function read(size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  for (let filled = 0; filled < size; ) {
    const count = readSync(LIFELINE_FD, bytes, filled, size - filled, null);
    if (count === 0) throw new Error('The parent has gone.');
    filled += count;
  }
  return bytes;
}

function boot(): void {
  const library = new Library(__dirname, true);
  // A temporary copy of this file is given the installed file's name, and finds its dependencies from there.
  if (dirname(__filename) !== __dirname) library.folder = dirname(__filename);
  library.importers.tinypool = () => import('tinypool');
  // The parent may still be making the caches, so what needs none is loaded first.
  library.load('node:net');
  try {
    library.caches = unpackCaches(read(read(SIZE_BYTES).readUInt32LE()));
  } catch {
    // The host starts without the caches, and exits if the lifeline has closed.
  }
  (library.load('host:child/main') as typeof import('./main.js')).startHost();
}

// A preloaded script that calls `spawn` makes this file run early, and Node may then run it again.
shared('booted', () => {
  underParentsHeapFlag(boot);
  return true;
});
