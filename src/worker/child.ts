import type { Control, StartMessage } from '../child/control.js';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { nearestFolder } from '../folder.js';
import { onParentExit } from '../lifeline/dependants.js';
import { Call } from '../rpc/calls/call.js';
import type { CallbackWatcher } from '../rpc/calls/callback-watcher.js';
import { Connection } from '../rpc/connection.js';
import { Type } from '../rpc/messages.js';
import { after, type Cancel, countDown, deferred, nextTick, onAbort } from '../time.js';
import { formatAddress } from '../transport/address.js';
import { dialWorker, workerAddress } from '../transport/directory.js';
import { EMPTY, type Parcel, wrapArguments } from '../wire/parcel.js';
import { improveCodeCache } from './code-cache.js';
import type { WorkerConfig } from './config.js';
import { exits, starts, trace } from './events.js';
import { CONTROL, describeStatus, reasonFor } from './exit-error.js';
import { watchHealth } from './health.js';
import type { Ending, NodeProcess } from './node-process.js';
import type { ExitStatus } from './options.js';
import type { SocketPlace } from './socket.js';
import { processFor } from './spares.js';
import { warn } from './warnings.js';

/** A child that closes its socket is normally about to exit. If it stays, it is of no use. */
const HANG_UP_MS = 1000;

interface ChildHooks {
  /** Ends the message of a call that its death fails. */
  advice?: string | undefined;
  /** The proxy that stands for the served object. */
  root?: object;
  /** Runs as soon as the child is known to be gone, before its calls are failed. */
  onGone?(): void;
  onActivity?(): void;
  callbacks?: CallbackWatcher;
}

/** One child process, from its launch to its end, and the parent's connection to it. */
export class Child {
  readonly pid: number;
  readonly connection: Connection;
  /** Resolves once it has been reaped and its calls have been failed. */
  readonly ended: Promise<ExitStatus>;
  state: 'starting' | 'running' | 'stopping' | 'ended' = 'starting';
  psname = '';
  readonly #process: NodeProcess;
  readonly #environment: StartMessage['env'];
  #awaited = false;
  /** For the trace. */
  #where = '';
  #hasFailed = false;
  /** Why we killed it, if we did. */
  #verdict: ForklineError | undefined;
  #unwatchHealth: Cancel = ignore;
  #unhookExit: Cancel = ignore;
  readonly #timers: Cancel[] = [];

  constructor(
    private readonly config: WorkerConfig,
    private readonly hooks: ChildHooks = {},
  ) {
    const { settings, commandLine, output } = config;
    const { child, changes } = processFor(commandLine);
    this.#process = child;
    this.#environment = changes;
    this.pid = this.#process.pid;
    if (this.#process.output) output?.add(this.#process.output);
    this.connection = new Connection(child.calls.socket, {
      direct: child.calls.direct,
      label: `worker ${this.pid}`,
      root: hooks.root,
      callbacks: hooks.callbacks,
      dial: dialWorker,
      sendLimit: settings.maxMessageBytes,
      onEnd: (failure) => this.#hungUp(failure),
      onActivity: () => {
        this.#keepAlive();
        hooks.onActivity?.();
      },
    });
    this.ended = this.#process.ended.then((ending) => this.#end(ending));
    this.#keepAlive();
    if (settings.onExit) this.#unhookExit = onParentExit(() => this.#reportExit(this.#process.statusAsOrphan()));
    this.#trace('launched');
  }

  get busy(): boolean {
    return this.#awaited || this.connection.busy || this.state !== 'running';
  }

  /** Makes the child serve the source's object. If that fails, the child has ended by the time this rejects. */
  async serve(placing: Promise<SocketPlace | undefined>, supervised: boolean, signal?: AbortSignal): Promise<void> {
    const { startTimeout, healthCheck } = this.config.settings;
    let socket: StartMessage['socket'];
    const load = async () => {
      const place = await placing;
      socket = place && { ...place, address: workerAddress(uriOf(place), supervised) };
      return this.#load('serve', socket);
    };
    this.psname = (await this.#guard(load(), signal, startTimeout, 'startTimeout')) as string;
    if (this.state === 'starting') {
      this.state = 'running';
      if (healthCheck) this.#unwatchHealth = watchHealth(this.connection, healthCheck, (verdict) => this.kill(verdict));
    }
    this.#keepAlive();
    this.#trace(`ready as "${this.psname}"${this.#where}`);
    if (starts.hasSubscribers) starts.publish({ pid: this.pid, psname: this.psname, uri: socket && uriOf(socket) });
  }

  /** Resolves to the one value that the source gives. */
  run(timeout: number | undefined, signal: AbortSignal | undefined): Promise<unknown> {
    return this.#guard(this.#load('run', undefined), signal, timeout, 'timeout');
  }

  /** Keeps the parent running until the child has ended. */
  await(): void {
    this.#awaited = true;
    this.#keepAlive();
  }

  /** Lets the child finish and leave, and kills it after `grace`. A later call can only bring that forward. */
  stop(grace: number): Promise<ExitStatus> {
    if (this.state === 'ended') return this.ended;
    if (this.state !== 'stopping') {
      this.state = 'stopping';
      this.#unwatchHealth();
      this.#trace('shutting down');
      // A cache fits only children with the same flags, and most have none of their own.
      const { execArgv, maxHeapMb } = this.config.settings;
      if (!execArgv && !maxHeapMb) improveCodeCache(() => this.#control('codeCache', EMPTY));
      this.#control('stop', wrapArguments([grace])).catch(ignore);
      this.connection.flush();
    }
    const late = `it was shut down and had not finished after ${grace} ms. Raise "grace" to wait longer`;
    this.#timers.push(countDown(grace, () => this.kill(new ForklineError('ERR_SHUT_DOWN', late))));
    this.#keepAlive();
    return this.ended;
  }

  /** `verdict` says why, to the calls that are under way. */
  kill(verdict?: ForklineError): Promise<ExitStatus> {
    if (this.state !== 'ended' && !this.#process.dead) {
      this.#verdict ??= verdict;
      this.#trace(`killing it${verdict ? `: ${verdict.message}` : ''}`);
      this.#process.kill();
      this.await();
    }
    return this.ended;
  }

  #load(verb: 'serve' | 'run', socket: StartMessage['socket']): Promise<unknown> {
    const { source, settings, reportsHeap = false } = this.config;
    const { psname, threads, threadsafe, dumped = false, maxMessageBytes } = settings;
    const cwd = this.config.cwd && nearestFolder(this.config.cwd);
    if (cwd !== this.config.cwd)
      warn(`The folder ${this.config.cwd} has gone, so worker ${this.pid} starts in ${cwd}.`);
    this.#where = socket ? ` at ${uriOf(socket)}` : '';
    const start: StartMessage = {
      source: source.text,
      psname,
      cwd,
      env: this.#environment,
      socket,
      threadsafe,
      dumped,
      threads,
      reportsHeap,
      reportsWaits: this.hooks.callbacks !== undefined,
      maxMessageBytes,
    };
    // The limit is for the user's messages, and this one is ours.
    const { connection } = this;
    connection.setUp({ sendLimit: Infinity });
    this.#control('prepare', wrapArguments([JSON.stringify(start)], connection.receiver)).catch(ignore);
    connection.setUp({ sendLimit: maxMessageBytes });
    return this.#control(verb, source.args);
  }

  /** Waits for the source to load. A source that throws gets a clean exit, and one that is interrupted gets killed. */
  async #guard(
    work: Promise<unknown>,
    signal: AbortSignal | undefined,
    timeout = Infinity,
    option: string,
  ): Promise<unknown> {
    const interrupted = deferred<never>();
    const interrupt = (reason: unknown) => {
      interrupted.reject(reason);
      void this.kill();
    };
    const late = `The child had not finished with its source after ${timeout} ms. Raise "${option}" if it needs longer.`;
    const cleanUps = [countDown(timeout, () => interrupt(new ForklineError('ERR_TIMEOUT', late, { pid: this.pid })))];
    if (signal) cleanUps.push(onAbort(signal, interrupt));
    try {
      return await Promise.race([interrupted.promise, work]);
    } catch (error) {
      this.#hasFailed = true;
      this.#trace(
        `failed${option === 'timeout' ? '' : ` to start${this.#where}`}: ${error instanceof Error ? error.stack : messageOf(error)}`,
      );
      await this.stop(Math.min(this.config.settings.grace, HANG_UP_MS));
      throw error;
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  }

  #control(verb: keyof Control, args: Parcel): Promise<unknown> {
    return new Call(Type.Call, CONTROL[verb], args, undefined, this.config.scope).start(this.connection.control);
  }

  #keepAlive(): void {
    this.#process.keepAlive(this.busy);
  }

  /** The calls stay open until the exit, which tells why they failed. */
  #hungUp(failure: ForklineError | undefined): void {
    this.hooks.onGone?.();
    if (failure) void this.kill(failure);
    else if (this.state !== 'stopping') {
      const verdict = new ForklineError(
        'ERR_DISCONNECTED',
        'it closed the socket to its parent. Leave descriptor 3 alone',
      );
      this.#timers.push(after(HANG_UP_MS, () => this.kill(verdict)));
    }
  }

  #end(ending: Ending): ExitStatus {
    const { status } = ending;
    const wasStopping = this.state === 'stopping';
    // Until it has started, nobody has its output to read.
    const lastWords = this.state === 'starting' ? this.#process.lastWords : '';
    this.state = 'ended';
    for (const cancel of [this.#unwatchHealth, this.#unhookExit, ...this.#timers]) cancel();
    this.#trace(this.#hasFailed && status.code === 0 ? 'was stopped after that failure' : describeStatus(status));
    this.hooks.onGone?.();
    const death = { ...ending, pid: this.pid, verdict: this.#verdict, wasStopping, lastWords };
    this.connection.close(reasonFor({ ...death, advice: this.hooks.advice }));
    if (exits.hasSubscribers) exits.publish({ pid: this.pid, ...status });
    this.#reportExit(status);
    return status;
  }

  #reportExit(status: ExitStatus): void {
    const { settings, scope } = this.config;
    try {
      if (settings.onExit) scope.runInAsyncScope(settings.onExit, undefined, status);
    } catch (error) {
      nextTick(() => {
        throw error;
      });
    }
  }

  #trace(message: string): void {
    trace(this.config.settings.debug, `child ${this.pid} ${message}`);
  }
}

export function uriOf({ path }: { path: string }): string {
  return formatAddress({ scheme: 'unix', path });
}
