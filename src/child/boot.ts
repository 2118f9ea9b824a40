// The first file that a child runs. It is kept small, because it is the only one compiled without a code cache.
import { readSync } from 'node:fs';
import { shared } from '../base/shared-state.js';
import { LIFELINE_FD } from '../platform/inherited.js';
import { hostScript } from './host-script.js';

function read(size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  for (let filled = 0; filled < size; ) {
    const count = readSync(LIFELINE_FD, bytes, filled, size - filled, null);
    if (count === 0) throw new Error('The parent has gone.');
    filled += count;
  }
  return bytes;
}

function readCache(): Buffer | undefined {
  try {
    return read(read(4).readUInt32LE());
  } catch {
    // The host starts without the cache, and exits if the lifeline has closed.
    return undefined;
  }
}

// A preloaded script that calls `spawn` makes this file run early, and Node may then run it again.
shared('booted', () => {
  // A script compiled from a code cache cannot use `import()`, so the host borrows this file's `import()`.
  shared('import', () => (specifier: string) => import(specifier));
  const script = hostScript(__dirname, readCache());
  script.runInThisContext()(require, __filename, script);
  return true;
});
