import { once } from 'node:events';
import { ignore } from '../base/errors.js';
import { bare } from '../base/options.js';
import { deferred } from '../base/promises.js';
import { atMost, nextTick, now, sleepSync } from '../base/time.js';
import { watchForExit } from '../lifeline/dependants.js';
import type { Departure } from '../lifeline/marks.js';
import { ParentEnd } from '../lifeline/parent-end.js';
import { FIRST_FOLDER, nearestFolder } from '../platform/folders.js';
import { processes } from '../platform/index.js';
import { BOOTING } from '../platform/inherited.js';
import type { HandlePipe } from '../platform/node/handles/pipe.js';
import { readAllSync } from '../platform/read-all.js';
import type { ExitStatus, MemoryPipe, Pipe, PipeStream, ProcessTree } from '../platform/types.js';
import type { CommandLine } from './command-line.js';
import { childEntry } from './entry.js';

/** Setting the title overwrites argv in place, so argv is padded to make room for the longest title. */
const TITLE_ROOM = ' '.repeat(200);
/** How long to wait for the pipes to close after the exit. A program that left the process group may hold one open. */
const PIPE_PATIENCE_MS = 200;
const LAST_WORDS = 1000;
const HEAP_FLAG = /--max[-_](old[-_]space|heap)[-_]size/;
const EXIT_PAUSE_MS = 0.1;
/** Where there are no signals, Node aborts with this exit code. */
const ABORT_CODE = 134;
const KILLED: ExitStatus = { code: null, signal: 'SIGKILL' };

export interface Ending {
  status: ExitStatus;
  /** The uncaught error that ended it. */
  cause: unknown;
  departure: Departure;
  /** Whether forkline has killed it. */
  wasKilled: boolean;
  ranOutOfHeap: boolean;
}

/** One child process that has no source yet, with its pipes and its lifeline. */
export class NodeProcess {
  readonly pid: number;
  readonly calls: Pipe;
  readonly memory: MemoryPipe | undefined;
  /** Set with the option `handles`. */
  readonly handles: HandlePipe | undefined;
  readonly output: [stdout: PipeStream, stderr: PipeStream] | undefined;
  /** The pipe on which it is asked for its stack, with the option `diagnostics`. */
  readonly stacks: PipeStream | undefined;
  /** Resolves when it has been reaped, its group killed, and all that it wrote has been read. */
  readonly ended: Promise<Ending>;
  /** The end of its piped standard error. */
  lastWords = '';
  readonly #tree: ProcessTree;
  readonly #pipes: PipeStream[];
  readonly #lifeline: ParentEnd;
  /** Output that was read while the parent was blocked, and has not yet been pushed to its stream. */
  #unpushed: [PipeStream, Buffer][] = [];
  #isAwaited = false;
  /** Set once it has been reaped. */
  #status: ExitStatus | undefined;
  #wasKilled = false;
  /** Whether an abort that its own code did not ask for means a full heap. */
  #abortsForHeap: boolean;

  constructor(commandLine: CommandLine, role: 'child' | 'spare' = 'child') {
    const { node, flags, env, cwd, stdio: output, terminal, diagnostics, handles } = commandLine;
    const entry = childEntry();
    watchForExit();
    const tree = (this.#tree = processes.start({
      node,
      args: [...flags, entry, TITLE_ROOM],
      env: bare({ ...env, [BOOTING]: role }),
      // It boots where the parent did, so that relative paths in loader flags resolve, and then changes its folder.
      cwd: nearestFolder(cwd ?? FIRST_FOLDER ?? '/'),
      output,
      terminal,
      diagnostics,
      handles,
      mayPreload: flags.length > 0 || Boolean(env.NODE_OPTIONS),
    }));
    this.pid = tree.pid;
    this.calls = tree.calls;
    this.memory = tree.memory;
    this.handles = tree.handles;
    this.stacks = tree.stacks;
    this.output = tree.output;
    this.#lifeline = new ParentEnd(tree.lifeline);
    const all = [...(tree.output ?? []), tree.calls.socket, tree.lifeline, tree.stacks, tree.handles?.socket];
    this.#pipes = all.filter((pipe) => pipe !== undefined);
    for (const pipe of this.#pipes) pipe.on('error', ignore).unref();
    this.calls.socket.resume();
    this.stacks?.resume();
    // Only Node's message on standard error tells a full heap from a native abort. If that is not piped, a child that
    // has been given a heap limit is taken to have reached it.
    this.#abortsForHeap = !this.output && HEAP_FLAG.test(`${flags} ${env.NODE_OPTIONS}`);
    this.output?.[1].on('data', (chunk) => {
      this.lastWords = withTail(this.lastWords, chunk);
      this.#abortsForHeap ||= saysHeapIsFull(chunk);
    });
    const exit = deferred<ExitStatus>();
    tree.onExit((status) => {
      tree.kill();
      this.#status = status;
      tree.release();
      exit.resolve(status);
    });
    this.ended = exit.promise.then(async (status) => {
      await this.#drain();
      return this.#endingWith(status);
    });
  }

  /**
   * The child waits for this before it runs the host. What the lifeline cannot hold waits for this process's event
   * loop, which is busy with the start. So the memory pipe takes a share.
   */
  sendCodeCache(cache: Buffer): void {
    const ahead = cache.length > 0 ? this.#tree.sendAhead(cache) : 0;
    this.#lifeline.send(Buffer.from(Uint32Array.of(cache.length, ahead).buffer));
    if (ahead < cache.length) this.#lifeline.send(cache.subarray(ahead));
  }

  get dead(): boolean {
    return this.#status !== undefined;
  }

  /** For a parent that exits now: how the child has ended, or else that the lifeline is about to kill it. */
  endingAsOrphan(): Ending {
    const status = this.#statusSync();
    return status ? this.#endingWith(status) : { ...this.#endingWith({ ...KILLED }), departure: 'asked' };
  }

  /** Until this is true, the child has not touched its source. */
  get hasBooted(): boolean {
    return this.#lifeline.hasBooted;
  }

  /** Whether the child can boot while the parent is blocked: nothing is left to write to its lifeline. */
  get needsNoLoop(): boolean {
    return this.#lifeline.isIdle;
  }

  /** For a blocked parent: reads the piped output, so that the child does not block on a full pipe. */
  readOutputSync(): void {
    for (const pipe of this.output ?? []) {
      for (const chunk of readAllSync(pipe)) {
        if (this.#unpushed.push([pipe, chunk]) === 1) nextTick(() => this.#pushOutput());
      }
    }
  }

  /**
   * For a blocked parent, once the child has closed its socket: waits up to `patience` for it to end, and kills its
   * group. Only the event loop can reap it.
   */
  endSync(patience: number): Ending & { lastWords: string; hasEnded: boolean } {
    const until = now() + patience;
    let status = this.#statusSync();
    for (; !status && now() < until; status = this.#statusSync()) sleepSync(EXIT_PAUSE_MS);
    if (!status) this.kill();
    else if (!this.dead) this.#tree.kill();
    this.readOutputSync();
    const errors = this.#unpushed.filter(([pipe]) => pipe === this.output?.[1]);
    const lastWords = errors.reduce((words, [, chunk]) => withTail(words, chunk), this.lastWords);
    this.#abortsForHeap ||= errors.some(([, chunk]) => saysHeapIsFull(chunk));
    const ending = this.#endingWith(status ?? { ...KILLED });
    // A loop of `runSync` would otherwise run out of descriptors.
    for (const pipe of this.#pipes) if (!this.output?.includes(pipe)) pipe.destroy();
    this.memory?.close();
    return { ...ending, lastWords, hasEnded: status !== undefined };
  }

  /** Whether this child keeps the parent running. */
  keepAlive(awaited: boolean): void {
    if (this.dead || this.#isAwaited === awaited) return;
    this.#isAwaited = awaited;
    this.#tree.keepAlive(awaited);
  }

  /** Kills the child and everything in its group. */
  kill(): void {
    if (this.dead) return;
    this.#wasKilled = true;
    this.#tree.kill();
  }

  /**
   * Undefined while the child runs. If the system cannot give the status, the child's report on the lifeline is used,
   * which lacks the signal of a crash.
   */
  #statusSync(): ExitStatus | undefined {
    if (this.#status) return { ...this.#status };
    const status = this.#tree.statusSync();
    if (status !== 'unknown') return status === 'running' ? undefined : status;
    if (!this.#lifeline.hasClosed) return undefined;
    const reported = this.#lifeline.status;
    if (reported === undefined) return this.#wasKilled ? { ...KILLED } : { code: null, signal: null };
    return reported.startsWith('SIG')
      ? { code: null, signal: reported as NodeJS.Signals }
      : { code: Number(reported) & 0xff, signal: null };
  }

  #endingWith(status: ExitStatus): Ending {
    const { uncaught: cause, departure } = this.#lifeline;
    const hasAborted =
      status.signal === 'SIGABRT' || (status.code === ABORT_CODE && this.#lifeline.status === undefined);
    const ranOutOfHeap = hasAborted && departure !== 'abort' && cause === undefined && this.#abortsForHeap;
    return { status, cause, departure, wasKilled: this.#wasKilled && status.signal === 'SIGKILL', ranOutOfHeap };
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
    this.memory?.close();
  }
}

function saysHeapIsFull(chunk: Buffer): boolean {
  return chunk.includes('JavaScript heap out of memory');
}

function withTail(words: string, chunk: Buffer): string {
  return (words + chunk.subarray(-LAST_WORDS)).slice(-LAST_WORDS);
}
