import { chmodSync, existsSync, lstatSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { dependency } from '../../package/files.js';
import type { SocketFolder } from '../types.js';

/** What `sun_path` holds on macOS, less its terminator. Linux holds four more, and both cut a longer path silently. */
export const MAX_SOCKET_PATH_BYTES = 103;
const FOLDER = 'forkline-XXXXXX';
const SOCKET = 'XXXXXX.sock';

export class TempFolder implements SocketFolder {
  readonly #taken = new Set<string>();

  private constructor(
    readonly path: string,
    private readonly remove: () => void,
    private readonly unwatch: Cancel,
  ) {}

  static create(attempts: number, watch: (path: string) => Cancel = () => ignore): TempFolder {
    const failures: string[] = [];
    for (const candidate of tempRoots()) {
      let unwatch: Cancel = ignore;
      try {
        const tmpdir = realpathSync(candidate);
        const tooLong = Buffer.byteLength(join(tmpdir, FOLDER, SOCKET)) > MAX_SOCKET_PATH_BYTES;
        if (tooLong || tmpdir.includes('\n')) throw new Error('its path is too long for a socket');
        const tmp = loadTmp(tmpdir);
        const path = tmp.tmpNameSync({ tmpdir, template: FOLDER, tries: attempts });
        unwatch = watch(path);
        const made = tmp.dirSync({ tmpdir, name: basename(path), mode: 0o700, keep: true, unsafeCleanup: true });
        return new TempFolder(path, made.removeCallback, unwatch);
      } catch (error) {
        unwatch();
        failures.push(`${candidate} (${messageOf(error)})`);
      }
    }
    const advice = process.permission
      ? 'Allow reading and writing in the temp folder, or give a worker "socket: false".'
      : 'Set TMPDIR to a short path that can be written, or name a socket of your own.';
    throw new ForklineError('ERR_UNSUPPORTED', `Cannot make a folder for sockets in ${failures.join(', ')}. ${advice}`);
  }

  get exists(): boolean {
    // Somebody else may have made a folder of that name since.
    const found = existsSync(this.path) ? lstatSync(this.path) : undefined;
    return found?.isDirectory() === true && found.uid === process.geteuid?.() && (found.mode & 0o066) === 0;
  }

  restore(): boolean {
    try {
      mkdirSync(this.path, { recursive: true, mode: 0o700 });
    } catch {
      // Another file has the folder's name, or the parent folder is no longer writable.
    }
    return this.exists;
  }

  admit(mode: number): void {
    chmodSync(this.path, 0o700 | (mode & 0o070 ? 0o010 : 0) | (mode & 0o007 ? 0o001 : 0));
  }

  take(attempts: number): string {
    let path: string;
    try {
      path = loadTmp(this.path).tmpNameSync({ tmpdir: this.path, template: SOCKET, tries: attempts });
    } catch (cause) {
      const message = `No free name for a socket after ${attempts} tries. Raise socketCreationAttempts.`;
      throw new ForklineError('ERR_LIMIT', message, { cause });
    }
    // A path that has been reserved has no file until its server listens.
    if (this.#taken.has(path)) return this.take(attempts);
    this.#taken.add(path);
    return path;
  }

  giveBack(path: string): void {
    if (!this.#taken.delete(path)) return;
    if (this.#taken.size > 0) return void (this.exists && rmSync(path, { force: true }));
    if (this.exists) this.remove();
    this.unwatch();
  }
}

/** Where a folder may go, best first. */
export function tempRoots(): string[] {
  return [...new Set([process.getBuiltinModule('node:os').tmpdir(), '/tmp', '/var/tmp', '/dev/shm'])];
}

/** Loads tmp-promise on first use, because it adds an exit listener and importing forkline must add none. */
function loadTmp(root: string): typeof import('tmp-promise') {
  const load = () => dependency<typeof import('tmp-promise')>('tmp-promise');
  if (existsSync(tempRoots()[0] as string)) return load();
  // tmp-promise resolves the default temp folder as it loads, and throws if that folder is missing.
  const { TMPDIR } = process.env;
  process.env.TMPDIR = root;
  try {
    return load();
  } finally {
    if (TMPDIR === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = TMPDIR;
  }
}
