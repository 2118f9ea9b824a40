import { existsSync, lstatSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { dependency } from '../package-files.js';
import type { Cancel } from '../time.js';
import { MAX_SOCKET_PATH_BYTES } from './address.js';

export const DEFAULT_ATTEMPTS = 42;
const FOLDER = 'forkline-XXXXXX';
const SOCKET = 'XXXXXX.sock';

/** A private folder for sockets, which exists while one of them is in use. */
export class TempFolder {
  readonly #taken = new Set<string>();

  private constructor(
    readonly path: string,
    private readonly unwatch: Cancel,
  ) {}

  /** `watch` hears of the folder before it exists, so that no moment passes in which nobody would remove it. */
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
        tmp.dirSync({ tmpdir, name: basename(path), mode: 0o700, keep: true });
        return new TempFolder(path, unwatch);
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

  /** False once it has been removed, by us or by something that cleans the temp folder. */
  get exists(): boolean {
    // Somebody else may have made a folder of that name since.
    const found = existsSync(this.path) ? lstatSync(this.path) : undefined;
    return found?.isDirectory() === true && found.uid === process.geteuid?.() && (found.mode & 0o077) === 0;
  }

  /** Makes it again if it has been removed. Returns whether it exists. */
  restore(): boolean {
    try {
      mkdirSync(this.path, { recursive: true, mode: 0o700 });
    } catch {
      // Something else has its name, or it can no longer be written there.
    }
    return this.exists;
  }

  /** Reserves a path for a socket. */
  take(attempts: number): string {
    for (let attempt = 0; attempt < attempts; attempt++) {
      const path = join(this.path, SOCKET.replace('XXXXXX', randomName()));
      if (this.#taken.has(path) || existsSync(path)) continue;
      this.#taken.add(path);
      return path;
    }
    throw new ForklineError(
      'ERR_LIMIT',
      `No free name for a socket after ${attempts} tries. Raise socketCreationAttempts.`,
    );
  }

  /** Removes a socket, and with the last one the folder. */
  giveBack(path: string): void {
    if (!this.#taken.delete(path)) return;
    if (this.exists) rmSync(this.#taken.size > 0 ? path : this.path, { recursive: true, force: true });
    if (this.#taken.size === 0) this.unwatch();
  }
}

/** Not from `Math.random`, which tests often stub. */
function randomName(): string {
  return process.getBuiltinModule('node:crypto').randomBytes(4).readUInt32LE().toString(36).slice(-6);
}

/** Where a folder may go, best first. */
export function tempRoots(): string[] {
  return [...new Set([process.getBuiltinModule('node:os').tmpdir(), '/tmp', '/var/tmp', '/dev/shm'])];
}

/** Loaded on first use: it adds an exit listener, and importing forkline must add none. */
function loadTmp(root: string): typeof import('tmp-promise') {
  const load = () => dependency<typeof import('tmp-promise')>('tmp-promise');
  if (existsSync(tempRoots()[0] as string)) return load();
  // It resolves the default temp folder as it loads, and throws if that is missing.
  const { TMPDIR } = process.env;
  process.env.TMPDIR = root;
  try {
    return load();
  } finally {
    if (TMPDIR === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = TMPDIR;
  }
}
