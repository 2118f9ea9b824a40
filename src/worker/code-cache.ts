// V8's code cache for the child's program, with the length prefix that it has on the lifeline. It is never written to
// disk.
import { dirname } from 'node:path';
import { hostScript } from '../child/host-script.js';
import { EMBEDDED } from '../package/embedded.js';
import { HOST_FILE } from '../package/files.js';

export const NO_CACHE: Buffer = Buffer.alloc(4);

let message: Buffer | undefined;
let state: 'made here' | 'used again' | 'asked for' = 'made here';

/** The first cache is made while the first child boots. It holds the parsed program, and no compiled function. */
export function codeCache(entry: string): Buffer {
  if (!message) return firstCache(entry);
  if (state === 'made here') state = 'used again';
  return message;
}

/** A child that has run has a cache with compiled functions. A parent that starts several children asks for it once. */
export function improveCodeCache(ask: () => Promise<unknown>): void {
  if (state !== 'used again') return;
  state = 'asked for';
  ask().then(
    (data) => keep(data as Buffer),
    () => (state = 'made here'),
  );
}

function firstCache(entry: string): Buffer {
  try {
    return keep(hostScript(dirname(entry), undefined, EMBEDDED[HOST_FILE]).createCachedData());
  } catch {
    // The child is already waiting for the cache's length. It boots without a cache, or hits this error and reports it.
    return NO_CACHE;
  }
}

function keep(data: Buffer): Buffer {
  message = Buffer.concat([Buffer.alloc(4), data]);
  message.writeUInt32LE(data.length);
  return message;
}
