import { chmodSync, existsSync, linkSync, lstatSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { invalid } from '../../base/options.js';
import type { LocalAddresses } from '../types.js';
import { LIST_SOCKETS } from './guardian-scripts.js';
import { MAX_SOCKET_PATH_BYTES, TempFolder } from './temp-folder.js';

export const unixAddresses: LocalAddresses = {
  scheme: 'unix',
  pathOf: checkSocketPath,
  nameOf: (path) => path,
  check: checkSocketPath,
  newSecret: () => undefined,
  createFolder: (attempts, watch) => TempFolder.create(attempts, watch),
  claim: claimSocketPath,
  bindWithMode,
  remove: (path) => rmSync(path, { force: true }),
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
  if (found !== 'nothing') throw inUse(path, found);
}

function inUse(path: string, found: 'file' | 'server'): Error {
  const why = found === 'file' ? 'a file that is not a socket. Move it' : 'a server that is running. Stop it';
  return Object.assign(new Error(`EADDRINUSE: ${path} is in use by ${why}, or choose another path.`), {
    code: 'EADDRINUSE',
    path,
  });
}

/**
 * Binds the socket in a private folder beside its path, and gives it its name once it has its mode. Changing the umask
 * instead would affect the files that other threads create meanwhile.
 */
async function bindWithMode(path: string, mode: number, bind: (path: string) => Promise<void>): Promise<void> {
  const room = MAX_SOCKET_PATH_BYTES - '/.XXXXXX/s'.length;
  if (Buffer.byteLength(dirname(path)) > room)
    throw invalid('The folder of a socket with a "mode"', `a path of at most ${room} bytes`, dirname(path));
  const folder = mkdtempSync(`${dirname(path)}/.`);
  const hidden = join(folder, 's');
  try {
    await bind(hidden);
    chmodSync(hidden, mode);
    try {
      linkSync(hidden, path);
    } catch (error) {
      if (Object(error).code === 'EEXIST') throw inUse(path, 'server');
      // Some file systems cannot link a socket. Unlike a link, this would replace a socket that has just appeared.
      renameSync(hidden, path);
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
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
