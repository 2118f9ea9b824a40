import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore } from '../../base/errors.js';
import { type SharedFields, shared } from '../../base/shared-state.js';
import { after } from '../../base/time.js';
import { depth } from '../inherited.js';
import { nodeGuardian, removeStaleScript, SHELL_GUARDIAN } from './guardian-scripts.js';

/** A guardian with nothing to watch stays this long, so that children started one after another share it. */
const IDLE_MS = 1000;
/** The wait before another try, when a guardian could not be started or failed by itself. */
const RETRY_MS = 100;
const GRACE_MS = 500;
/** The short first part of the grace period, which is enough for children that exit by themselves. */
const FIRST_WAIT_MS = 30;
export const GUARDIAN_NAME = 'forkline-guardian';

/** A small process that outlives its parent just long enough to kill the parent's children and remove their sockets. */
export class Guardian {
  readonly #entries = new Map<number, string>();
  readonly #freeIds: number[] = [];
  #process: ChildProcess | undefined;
  #cancelTimer: Cancel = ignore;
  #reaped: Promise<unknown> = Promise.resolve();

  constructor(private readonly shell: string = '/bin/sh') {}

  /** Starts the guardian if there is none. Throws if it cannot be started. */
  start(): void {
    this.#cancelTimer();
    if (this.#entries.size === 0) this.#retireLater();
    if (this.#process) return;
    const [file, ...args] = commandLine(this.shell);
    const env = { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` };
    const guardian = spawn(file, args, {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
      cwd: '/',
      env,
    });
    guardian.on('error', ignore);
    if (guardian.pid === undefined) {
      const advice = 'Check the limits on processes and open files (ulimit -u and -n).';
      throw new ForklineError('ERR_WORKER_EXITED', `Cannot start a process to guard the child. ${advice}`);
    }
    this.#process = guardian;
    guardian.once('exit', (code) => this.#replace(guardian, code)).unref();
    // In Bun, `stdin` is not a socket and may lack these methods.
    (guardian.stdin as Partial<Socket>).on?.('error', ignore).unref?.();
    this.#tell([...this.#entries].map(([id, entry]) => `+${id} ${entry}\n`).join(''));
  }

  /** The line is in the guardian's pipe when this returns, so it counts even if the parent dies at once. */
  watch(kind: 'group' | 'process' | 'folder' | 'socket', value: string | number): Cancel {
    this.start();
    this.#cancelTimer();
    const id = this.#freeIds.pop() ?? this.#entries.size + 1;
    let watched = true;
    this.#entries.set(id, `${kind} ${value}`);
    this.#tell(`+${id} ${kind} ${value}\n`);
    return () => {
      if (!watched) return;
      watched = false;
      this.#entries.delete(id);
      this.#freeIds.push(id);
      this.#tell(`-${id}\n`);
      if (this.#entries.size === 0) this.#retireLater();
    };
  }

  /**
   * Ends a guardian that has nothing to watch. Resolves once it has been reaped, and keeps the process alive till then.
   */
  async retire(): Promise<void> {
    const guardian = this.#process;
    if (guardian && this.#entries.size === 0) {
      this.#process = undefined;
      this.#reaped = once(guardian, 'exit').catch(ignore);
      guardian.ref();
      guardian.kill('SIGKILL');
    }
    await this.#reaped;
  }

  #retireLater(): void {
    this.#cancelTimer();
    this.#cancelTimer = after(IDLE_MS, () => void this.retire(), { keepAlive: false });
  }

  #replace(dead: ChildProcess, code: number | null): void {
    if (this.#process !== dead) return;
    this.#process = undefined;
    const retry = () => (this.#cancelTimer = after(RETRY_MS, restart, { keepAlive: false }));
    const restart = (): void => {
      try {
        if (this.#entries.size > 0) this.start();
      } catch {
        retry();
      }
    };
    if (code === null) restart();
    else retry();
  }

  #tell(lines: string): void {
    if (lines !== '') this.#process?.stdin?.write(lines);
  }
}

function commandLine(shell: string): [string, ...string[]] {
  // Nested parents' grace periods add up, so each is a fraction of the one above, and the sum stays under 1 s.
  const grace = Math.floor(GRACE_MS * 0.3 ** depth());
  const first = Math.min(grace, FIRST_WAIT_MS);
  const waits = [first, grace - first].map((ms) => String(ms / 1000));
  if (isMissing(shell)) return [process.execPath, '-e', nodeGuardian(), GUARDIAN_NAME, ...waits];
  const removeStale = `${removeStaleScript()} require('node:fs').readFileSync(0); for (const path of process.argv.slice(1)) removeStale(path);`;
  return [shell, '-c', SHELL_GUARDIAN, GUARDIAN_NAME, ...waits, process.execPath, removeStale];
}

function isMissing(shell: string): boolean {
  try {
    return !existsSync(shell);
  } catch {
    // The permission model forbids the check, so use the Node guardian, which needs no shell.
    return true;
  }
}

export function guardian(): SharedFields['guardian'] {
  return shared('guardian', () => new Guardian());
}
