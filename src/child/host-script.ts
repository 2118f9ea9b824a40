import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { HOST_FILE } from '../package/files.js';

/**
 * Compiles the bundle that holds nearly all of a child's code. Parsing it is the largest part of what a child adds to
 * Node's own start, so the parent does that once and sends V8's cache down each lifeline: a length, then the bytes.
 * V8 ignores a cache that was made under other flags.
 */
export function hostScript(folder: string, cachedData?: Buffer, text?: string): Script {
  const filename = join(folder, HOST_FILE);
  return new Script(text ?? readFileSync(filename, 'utf8'), { filename, cachedData });
}
