// The first file that a child runs. It is kept small, because it is the only one compiled without a code cache.

import { shared } from '../base/shared-state.js';
import { unpackCaches } from '../package/code-caches.js';
import { Library } from '../package/library.js';
import { LIFELINE_FD, MEMORY_FD } from '../platform/inherited.js';
import { underParentsHeapFlag } from '../platform/node/heap-flag.js';

const { readSync } = process.getBuiltinModule('node:fs');
const { dirname } = process.getBuiltinModule('node:path');

function fill(bytes: Uint8Array, fd: number): void {
  for (let filled = 0; filled < bytes.length; ) {
    const count = readSync(fd, bytes, filled, bytes.length - filled, null);
    if (count === 0) throw new Error('The parent has gone.');
    filled += count;
  }
}

/** The first bytes of the caches are on the memory pipe, and the others on the lifeline. */
function readCaches(): Buffer {
  const sizes = new Uint32Array(2);
  fill(new Uint8Array(sizes.buffer), LIFELINE_FD);
  const [size = 0, ahead] = sizes;
  const bytes = Buffer.allocUnsafeSlow(size);
  fill(bytes.subarray(0, ahead), MEMORY_FD);
  fill(bytes.subarray(ahead), LIFELINE_FD);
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
    library.caches = unpackCaches(readCaches());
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
