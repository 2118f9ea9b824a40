import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, readlinkSync } from 'node:fs';
import type { Socket } from 'node:net';
import { BOOTING, CALLS_FD } from '../child/control.js';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { currentFolder, nearestFolder } from '../folder.js';
import { watchForExit } from '../lifeline/dependants.js';
import { guardian } from '../lifeline/guardian.js';
import { ParentEnd } from '../lifeline/parent-end.js';
import { bare } from '../options.js';
import { atMost, deferred, nextTick, now, sleepNow } from '../time.js';
import { type Pipe, readAllNow, takeOverPipe } from '../transport/direct-socket.js';
import { codeCache, NO_CACHE } from './code-cache.js';
import type { CommandLine } from './command-line.js';
import { childEntry } from './entry.js';
import type { ExitStatus } from './options.js';
import { hasProc, statusOfZombie } from './proc.js';

/** A title overwrites the arguments in place, so they must be as long as it may be. */
const TITLE_ROOM = ' '.repeat(200);
/** A pipe ends with the child's group, unless a program that left the group holds it. */
const PIPE_PATIENCE_MS = 200;
const LAST_WORDS = 1000;
const EXIT_PAUSE_MS = 0.1;
const KILLED: ExitStatus = { code: null, signal: 'SIGKILL' };

/** Relative loader flags mean what they meant when the parent started, so children start there and then move. */
const home = currentFolder();

export interface Ending {
  status: ExitStatus;
  /** The uncaught error that ended it. */
  cause: unknown;
}

/** One blank child process, with a lifeline and as a rule its own process group, known to the guardian. */
export class NodeProcess {
  readonly pid: number;
  readonly calls: Pipe;
  readonly output: [stdout: Socket, stderr: Socket] | undefined;
  /** Resolves when it has been reaped, its group killed, and all that it wrote has been read. */
  readonly ended: Promise<Ending>;
  /** The end of its piped standard error. */
  lastWords = '';
  readonly #process: ChildProcess;
  readonly #pipes: Socket[];
  readonly #lifeline: ParentEnd;
  /** The output that was read while this process was blocked, and has yet to join its stream. */
  #unpushed: [Socket, Buffer][] = [];
  #state: 'idle' | 'awaited' | 'dead' = 'idle';
  #wasKilled = false;

  /** `isBlocked` says that this process will wait for the child without its event loop. */
  constructor(
    { node, flags, env, stdio, terminal }: CommandLine,
    role: 'child' | 'spare' = 'child',
    isBlocked = false,
  ) {
    const entry = childEntry();
    // The guardian starts while the child boots, unless a preloaded script could run before it knows of the child.
    if (flags.length > 0 || env.NODE_OPTIONS) guardian.start();
    watchForExit();
    const child = start(node, [...flags, entry, TITLE_ROOM], bare({ ...env, [BOOTING]: role }), stdio, terminal);
    this.#process = child;
    this.pid = child.pid as number;
    const lifeline = (this.#lifeline = new ParentEnd(child, terminal ? 'process' : 'group'));

    this.calls = takeOverPipe(child.stdio[CALLS_FD] as Socket);
    this.#pipes = (child.stdio as (Socket | null)[]).with(CALLS_FD, this.calls.socket).filter((pipe) => pipe !== null);
    this.calls.socket.resume();
    for (const pipe of this.#pipes) pipe.on('error', ignore).unref();
    child.unref();
    this.output = stdio === 'pipe' ? [child.stdout as Socket, child.stderr as Socket] : undefined;

    this.output?.[1].on('data', (chunk) => (this.lastWords = withTail(this.lastWords, chunk)));
    // The cache is more than a socket takes at once, and only the event loop would write the rest.
    lifeline.send(isBlocked ? NO_CACHE : codeCache(entry));
    const exit = deferred<ExitStatus>();
    child.once('exit', (code, signal) => {
      this.kill();
      this.#state = 'dead';
      lifeline.release();
      exit.resolve({ code, signal });
    });
    this.ended = exit.promise.then(async (status) => {
      await this.#drain();
      return { status, cause: lifeline.uncaught };
    });
  }

  get dead(): boolean {
    return this.#state === 'dead';
  }

  /** How it ends if this process exits now: as it already has, or killed by its lifeline. */
  statusAsOrphan(): ExitStatus {
    return this.#statusNow() ?? { ...KILLED };
  }

  /** Whether it can get as far as its first message while this process is blocked. */
  get needsNoLoop(): boolean {
    return this.#lifeline.isIdle;
  }

  /** For a blocked parent: takes the piped output, or the child would wait to write more. */
  readOutputNow(): void {
    for (const pipe of this.output ?? []) {
      for (const chunk of readAllNow(pipe)) {
        if (this.#unpushed.push([pipe, chunk]) === 1) nextTick(() => this.#pushOutput());
      }
    }
  }

  /**
   * For a blocked parent, once the child has closed its socket: waits up to `patience` for it to end, and kills its
   * group. Only the event loop can reap it.
   */
  endNow(patience: number): Ending & { lastWords: string; hasEnded: boolean } {
    const until = now() + patience;
    let status = this.#statusNow();
    for (; !status && now() < until; status = this.#statusNow()) sleepNow(EXIT_PAUSE_MS);
    this.kill();
    this.readOutputNow();
    const cause = this.#lifeline.uncaught;
    const errors = this.#unpushed.filter(([pipe]) => pipe === this.output?.[1]);
    const lastWords = errors.reduce((words, [, chunk]) => withTail(words, chunk), this.lastWords);
    // A loop of `runSync` would otherwise run out of descriptors.
    for (const pipe of this.#pipes) if (!this.output?.includes(pipe)) pipe.destroy();
    return { status: status ?? { ...KILLED }, cause, lastWords, hasEnded: status !== undefined };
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
    this.#wasKilled = true;
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch {
      // ESRCH when the group is empty, or it leads none; on macOS, EPERM when it holds only a zombie.
      this.#process.kill('SIGKILL');
    }
  }

  /** Undefined while it runs. Without /proc, the signal of a child that crashes is not known until it has been reaped. */
  #statusNow(): ExitStatus | undefined {
    const { exitCode: code, signalCode: signal } = this.#process;
    if (this.dead) return { code, signal };
    if (hasProc()) return statusOfZombie(this.pid);
    if (!this.#lifeline.hasClosed) return undefined;
    const reported = this.#lifeline.status;
    if (reported === undefined) return this.#wasKilled ? { ...KILLED } : { code: null, signal: null };
    return reported.startsWith('SIG')
      ? { code: null, signal: reported as NodeJS.Signals }
      : { code: Number(reported) & 0xff, signal: null };
  }

  #pushOutput(): void {
    for (const [pipe, chunk] of this.#unpushed.splice(0)) pipe.push(chunk);
  }

  async #drain(): Promise<void> {
    const open = this.#pipes.filter((pipe) => !pipe.destroyed);
    const ends = open.map((pipe) => once(pipe.ref(), 'close').catch(ignore));
    await atMost(PIPE_PATIENCE_MS, Promise.all(ends));
    for (const pipe of open) pipe.unref();
    this.calls.socket.destroy();
  }
}

function withTail(words: string, chunk: Buffer): string {
  return (words + chunk.subarray(-LAST_WORDS)).slice(-LAST_WORDS);
}

function start(
  node: string,
  args: string[],
  env: NodeJS.ProcessEnv,
  output: CommandLine['stdio'],
  terminal: boolean,
): ChildProcess {
  const cwd = nearestFolder(home ?? '/');
  const advice = 'Check process.execPath, the size of the environment, and the limits on processes and open files.';
  const failure = (why: string, cause?: unknown) =>
    new ForklineError('ERR_WORKER_EXITED', `Cannot start ${node}${why}. ${advice}`, { cause });
  try {
    const child = spawn(runningFileOf(node), args, {
      argv0: node,
      detached: !terminal,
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
