import { existsSync, lstatSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, dirname, isAbsolute } from 'node:path';
import { invalid } from '../../base/options.js';
import type { LocalAddresses } from '../types.js';
import { LIST_SOCKETS } from './guardian-scripts.js';
import { MAX_SOCKET_PATH_BYTES, TempFolder } from './temp-folder.js';

export const unixAddresses: LocalAddresses = {
  check: checkSocketPath,
  createFolder: (attempts, watch) => TempFolder.create(attempts, watch),
  claim: claimSocketPath,
  removeStale: removeStaleSocket,
  // Nothing can be made under a device.
  unusable: '/dev/null/socket',
};

function checkSocketPath(path: string): string {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES && !/[\0\n]|\/$/.test(path)) return path;
  throw invalid('The path of a socket', `a file's path of at most ${MAX_SOCKET_PATH_BYTES} bytes, on one line`, path);
}

async function claimSocketPath(path: string): Promise<void> {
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
async function removeStaleSocket(path: string): Promise<'nothing' | 'file' | 'server'> {
  const before = lstatSync(path, { throwIfNoEntry: false });
  if (!before) return 'nothing';
  if (!before.isSocket()) return 'file';
  if (!(await refusesConnections(path)) || mayBeFull(path)) return 'server';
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

/** Only Linux gives different errors for a full backlog and a dead server. Elsewhere, check the socket table. */
function mayBeFull(path: string): boolean {
  if (process.platform === 'linux') return false;
  let table: string;
  try {
    table = existsSync('/proc/net/unix')
      ? readFileSync('/proc/net/unix', 'utf8')
      : process
          .getBuiltinModule('node:child_process')
          .execSync(LIST_SOCKETS, { encoding: 'utf8', maxBuffer: Infinity });
  } catch {
    return true;
  }
  const inodeOf = (file: string) => (existsSync(file) ? lstatSync(file).ino : undefined);
  // The table has each path as it was bound, which may be relative or lead through a link.
  return table.split('\n').some((row) => {
    const bound = /^\s*(?:(?:[\da-f:]+|stream|dgram)\s+)+(\S.*)$/i.exec(row)?.[1];
    if (bound === undefined || basename(bound) !== basename(path)) return false;
    return !isAbsolute(bound) || inodeOf(bound) === inodeOf(path);
  });
}
