import { existsSync, lstatSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { invalid } from '../options.js';

/** Makes a path free to listen on. A stale socket is removed; a live one, or any other file, is left and reported. */
export async function claimSocketPath(path: string): Promise<void> {
  if (!existsSync(`${dirname(path)}/`)) {
    throw invalid('The path of a socket', 'in a folder that exists', path);
  }
  const found = await removeStaleSocket(path);
  if (found === 'nothing') return;
  const why = found === 'file' ? 'a file that is not a socket. Move it' : 'a server that is running. Stop it';
  throw Object.assign(new Error(`EADDRINUSE: ${path} is in use by ${why}, or choose another path.`), {
    code: 'EADDRINUSE',
    path,
  });
}

/** Resolves to what is left at the path. */
export async function removeStaleSocket(path: string): Promise<'nothing' | 'file' | 'server'> {
  const before = lstatSync(path, { throwIfNoEntry: false });
  if (!before) return 'nothing';
  if (!before.isSocket()) return 'file';
  if (!(await refusesConnections(path))) return 'server';
  // Another server may have taken the path while we were asking.
  const now = lstatSync(path, { throwIfNoEntry: false });
  if (now && (now.ino !== before.ino || now.ctimeMs !== before.ctimeMs)) return 'server';
  rmSync(path, { force: true });
  return 'nothing';
}

function refusesConnections(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code === 'ECONNREFUSED' || code === 'ENOENT'));
  });
}
