import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, readFileSync, readlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { BOOTING, CALLS_FD, LIFELINE_FD } from '../child/plan.js';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { atMost, type Cancel, deferred } from '../time.js';
import { type Pipe, takeOverPipe } from '../transport/direct-socket.js';
import { fromTree } from '../wire/bytes.js';
import { codeCache } from './code-cache.js';
import type { Command } from './command.js';
import { childEntry, usableEntry } from './entry.js';
import { watchForExit } from './family.js';
import { currentFolder, nearestFolder } from './folder.js';
import { guardian } from './guardian.js';
import type { ExitStatus } from './options.js';

/** A title overwrites the arguments in place, so they must be as long as it may be. */
const TITLE_ROOM = ' '.repeat(200);
/** A pipe ends with the child's group, unless a program that left the group holds it. */
const PIPE_PATIENCE_MS = 200;
const LAST_WORDS = 1000;

/** Relative loader flags mean what they meant when the parent started, so children start there and then move. */
const home = currentFolder();

export interface Ending {
  status: ExitStatus;
  /** The uncaught error that ended it. */
  cause: unknown;
}

/** One blank child process, with its own process group and a lifeline, known to the guardian. */
export class Launch {
  readonly pid: number;
  readonly calls: Pipe;
  readonly output: [stdout: Socket, stderr: Socket] | undefined;
  /** Resolves when it has been reaped, its group killed, and all that it wrote has been read. */
  readonly ended: Promise<Ending>;
  /** The end of its piped standard error. */
  lastWords = '';
  readonly #process: ChildProcess;
  readonly #pipes: Socket[];
  #state: 'idle' | 'awaited' | 'dead' = 'idle';

  constructor({ node, flags, env, stdio }: Command, role: 'child' | 'spare' = 'child') {
    const entry = usableEntry();
    // The guardian starts while the child boots, unless a preloaded script could run before it knows of the child.
    if (flags.length > 0 || env.NODE_OPTIONS) guardian.start();
    watchForExit();
    const child = start(node, [...flags, entry, TITLE_ROOM], { ...env, [BOOTING]: role }, stdio);
    this.#process = child;
    this.pid = child.pid as number;
    const unwatch = guard(child);

    this.calls = takeOverPipe(child.stdio[CALLS_FD] as Socket);
    this.#pipes = (child.stdio as (Socket | null)[]).with(CALLS_FD, this.calls.socket).filter((pipe) => pipe !== null);
    this.calls.socket.resume();
    for (const pipe of this.#pipes) pipe.on('error', ignore).unref();
    child.unref();
    this.output = stdio === 'pipe' ? [child.stdout as Socket, child.stderr as Socket] : undefined;

    const keepTail = (chunk: Buffer) =>
      (this.lastWords = (this.lastWords + chunk.subarray(-LAST_WORDS)).slice(-LAST_WORDS));
    this.output?.[1].on('data', keepTail);
    (child.stdio[LIFELINE_FD] as Socket).write(codeCache(entry));
    const report: Buffer[] = [];
    child.stdio[LIFELINE_FD]?.on('data', (chunk) => report.length < 64 && report.push(chunk));
    const exit = deferred<ExitStatus>();
    child.once('exit', (code, signal) => {
      this.kill();
      this.#state = 'dead';
      unwatch();
      exit.resolve({ code, signal });
    });
    this.ended = exit.promise.then(async (status) => {
      await this.#drain();
      return { status, cause: readReport(report) };
    });
  }

  get dead(): boolean {
    return this.#state === 'dead';
  }

  /** How it ends if this process exits now: as it already has, or killed by its lifeline. */
  statusAsOrphan(): ExitStatus {
    const { exitCode: code, signalCode: signal } = this.#process;
    return this.dead ? { code, signal } : (statusOfZombie(this.pid) ?? { code: null, signal: 'SIGKILL' });
  }

  /** Whether this child keeps the parent running. */
  keepAlive(awaited: boolean): void {
    const state = awaited ? 'awaited' : 'idle';
    if (this.#state === 'dead' || this.#state === state) return;
    this.#state = state;
    if (awaited) this.#process.ref();
    else this.#process.unref();
  }

  /** Kills the child and everything in its group. */
  kill(): void {
    if (this.dead) return;
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch {
      // ESRCH when the group is empty; on macOS, EPERM when it holds only a zombie.
      this.#process.kill('SIGKILL');
    }
  }

  async #drain(): Promise<void> {
    const open = this.#pipes.filter((pipe) => !pipe.destroyed);
    const ends = open.map((pipe) => once(pipe.ref(), 'close').catch(ignore));
    await atMost(PIPE_PATIENCE_MS, Promise.all(ends));
    for (const pipe of open) pipe.unref();
    this.calls.socket.destroy();
  }
}

function start(node: string, args: string[], env: NodeJS.ProcessEnv, output: Command['stdio']): ChildProcess {
  const cwd = nearestFolder(home ?? '/');
  const advice = 'Check process.execPath, the size of the environment, and the limits on processes and open files.';
  const failure = (why: string, cause?: unknown) =>
    new ForklineError('ERR_WORKER_EXITED', `Cannot start ${node}${why}. ${advice}`, { cause });
  try {
    const child = spawn(runningFileOf(node), args, {
      argv0: node,
      detached: true,
      cwd,
      env,
      stdio: ['ignore', output, output, 'pipe', 'pipe'],
    });
    child.on('error', ignore);
    if (child.pid !== undefined) return child;
    // Node tells why only on a later tick. If the program is not at fault, a limit is.
    accessSync(node, constants.X_OK);
  } catch (error) {
    throw failure(`: ${messageOf(error)}`, error);
  }
  throw failure('');
}

/** An upgrade may have removed or replaced the file that this process runs. Linux still has it. */
function runningFileOf(node: string): string {
  try {
    return readlinkSync('/proc/self/exe') === `${node} (deleted)` ? `/proc/${process.pid}/exe` : node;
  } catch {
    return node;
  }
}

function guard(child: ChildProcess): Cancel {
  try {
    return guardian.watch('group', child.pid as number);
  } catch (error) {
    child.kill('SIGKILL');
    for (const pipe of child.stdio) pipe?.destroy();
    throw error;
  }
}

/** On Linux, for a child that has ended and has not been reaped. */
function statusOfZombie(pid: number): ExitStatus | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
    if (fields[0] !== 'Z') return undefined;
    const status = Number(fields[49]);
    const signals = Object.entries(process.getBuiltinModule('node:os').constants.signals);
    const signal = signals.find(([, number]) => number === (status & 0x7f))?.[0] as NodeJS.Signals | undefined;
    return signal ? { code: null, signal } : { code: status >> 8, signal: null };
  } catch {
    return undefined;
  }
}

function readReport(chunks: Buffer[]): unknown {
  try {
    return chunks.length === 0 ? undefined : fromTree(Buffer.concat(chunks))[0];
  } catch {
    return undefined;
  }
}

/**
 * A child inherits the parent's preloaded scripts. If one of them starts a worker, so would every child, for ever.
 * There the start never happens, and the child gets on with its own, in case the script is awaiting it.
 */
export function interceptPreload(): Promise<never> | undefined {
  if (!process.env[BOOTING]) return undefined;
  if (isMainThread) createRequire(import.meta.url)(childEntry());
  return new Promise(ignore);
}
