import type { Control, StartMessage } from '../child/control.js';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { Call, type Waiter } from '../rpc/calls/call.js';
import type { CallbackWatcher } from '../rpc/calls/callback-watcher.js';
import { Connection } from '../rpc/connection.js';
import { type Notice, Type } from '../rpc/messages.js';
import type { Reason } from '../rpc/reason.js';
import { SyncCall } from '../rpc/sync/sync-call.js';
import { reportFiles } from '../source/tools/watchers.js';
import { after, type Cancel, countDown, deferred, nextTick, now, onAbort } from '../time.js';
import { dialWorker } from '../transport/directory.js';
import { onExit } from '../transport/process-end.js';
import { warnOnce } from '../warnings.js';
import { EMPTY, type Parcel, wrapArguments } from '../wire/parcel.js';
import { improveCodeCache } from './code-cache.js';
import type { WorkerConfig } from './config.js';
import { exits, starts, trace } from './events.js';
import { CONTROL, describeStatus, reasonFor } from './exit-error.js';
import { watchHealth } from './health.js';
import { MemoryWatch } from './memory.js';
import type { Ending, NodeProcess } from './node-process.js';
import type { ExitStatus } from './options.js';
import type { SocketPlace } from './socket.js';
import { processFor } from './spares.js';
import { socketOf, startMessageFor, uriOf } from './start-message.js';

/** A child that closes its socket is normally about to exit. If it stays, it is of no use. */
const HANG_UP_MS = 1000;

interface ChildHooks {
  /** Ends the message of a call that its death fails. */
  advice?: string | undefined;
  /** The proxy that stands for the served object. */
  root?: object;
  /** Runs as soon as the child is known to be gone or going, before its calls are failed. */
  onGone?(): void;
  onActivity?(): void;
  callbacks?: CallbackWatcher;
  /** This process will wait for its start without the event loop. */
  isBlocked?: boolean;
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
  readonly #memory: MemoryWatch | undefined;
  #awaited = false;
  /** For the trace. */
  #where = '';
  #hasFailed = false;
  /** Why we killed it, if we did. */
  #verdict: ForklineError | undefined;
  /** Set once a blocked caller has seen it end. */
  #loss: Reason | undefined;
  #unwatchHealth: Cancel = ignore;
  #unhookExit: Cancel = ignore;
  readonly #timers: Cancel[] = [];

  constructor(
    private readonly config: WorkerConfig,
    private readonly hooks: ChildHooks = {},
  ) {
    const { settings, commandLine, output } = config;
    const { child, changes } = config.launched.pop() ?? processFor(commandLine, hooks.isBlocked ?? false);
    this.#process = child;
    this.#environment = changes;
    this.pid = this.#process.pid;
    if (this.#process.output) output?.add(this.#process.output);
    if (settings.maxRssMb) this.#memory = new MemoryWatch(this.pid, settings.maxRssMb, (verdict) => this.kill(verdict));
    this.connection = new Connection(child.calls.socket, {
      direct: child.calls.direct,
      label: `worker ${this.pid}`,
      root: hooks.root,
      callbacks: hooks.callbacks,
      dial: dialWorker,
      sendLimit: settings.maxMessageBytes,
      copies: settings.copies,
      process: { lost: () => this.#loseNow(), tend: child.output || this.#memory ? () => this.#tend() : undefined },
      onNotice: (kind, text) => this.#notice(kind, text),
      onEnd: (failure) => this.#hungUp(failure),
      onActivity: () => {
        this.#keepAlive();
        hooks.onActivity?.();
      },
    });
    this.ended = this.#process.ended.then((ending) => this.#end(ending));
    this.#keepAlive();
    if (settings.onExit) this.#unhookExit = onExit(() => this.#reportExit(this.#process.statusAsOrphan()));
    this.#trace('launched');
  }

  get busy(): boolean {
    return this.#awaited || this.connection.busy || this.state !== 'running';
  }

  /** Why calls fail, as soon as it is known to have ended. */
  get reason(): Reason | undefined {
    return this.connection.reason ?? this.#loss;
  }

  /** Makes the child serve the source's object. If that fails, the child has ended by the time this rejects. */
  async serve(placing: Promise<SocketPlace | undefined>, supervised: boolean, signal?: AbortSignal): Promise<void> {
    let socket: StartMessage['socket'];
    const load = async () => {
      socket = socketOf(await placing, supervised);
      this.#prepare(socket);
      return this.#control('serve', this.config.source.args);
    };
    this.#ready(await this.#guard(load(), signal, this.config.settings.startTimeout, 'startTimeout'), socket);
  }

  /** As `serve`, for a blocked parent. */
  serveNow(place: () => SocketPlace | undefined, supervised: boolean): void {
    let socket: StartMessage['socket'];
    const prepare = () => {
      socket = socketOf(place(), supervised);
      this.#prepare(socket && { ...socket, isUnclaimed: !socket.temporary });
    };
    this.#ready(this.#loadNow('serve', prepare, this.config.settings.startTimeout, 'startTimeout'), socket);
  }

  #ready(psname: unknown, socket: StartMessage['socket']): void {
    const { healthCheck } = this.config.settings;
    this.psname = psname as string;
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
    this.#prepare(undefined);
    return this.#guard(this.#control('run', this.config.source.args), signal, timeout, 'timeout');
  }

  runNow(timeout: number | undefined): unknown {
    return this.#loadNow('run', () => this.#prepare(undefined), timeout, 'timeout');
  }

  /** As `stop`, for a blocked parent. It returns once the child has ended, and the event loop reaps it later. */
  stopNow(grace: number): void {
    if (this.reason) return;
    this.state = 'stopping';
    this.#trace('shutting down');
    try {
      this.#controlNow('stop', wrapArguments([grace]), grace);
    } catch {
      // It never answers. Either its socket has ended or its time is up.
    }
    this.killNow();
  }

  killNow(): void {
    if (this.reason) return;
    void this.kill();
    this.#loseNow();
  }

  /** Keeps the parent running until the child has ended. */
  await(): void {
    this.#awaited = true;
    this.#keepAlive();
  }

  /** Lets the child finish and leave, and kills it after `grace`. A later call can only bring that forward. */
  stop(grace: number, margin = 0): Promise<ExitStatus> {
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
    this.#timers.push(countDown(grace + margin, () => this.kill(new ForklineError('ERR_SHUT_DOWN', late))));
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

  #prepare(socket: StartMessage['socket']): void {
    const start = startMessageFor(this.config, this.pid, this.#environment, socket);
    this.#where = socket ? ` at ${uriOf(socket)}` : '';
    // The limit is for the user's messages, and this one is ours.
    const { connection } = this;
    connection.setUp({ sendLimit: Infinity });
    this.#control('prepare', wrapArguments([JSON.stringify(start)], connection.receiver)).catch(ignore);
    connection.setUp({ sendLimit: start.maxMessageBytes });
  }

  #loadNow(verb: 'serve' | 'run', prepare: () => void, timeout: number | undefined, option: string): unknown {
    const start = now();
    try {
      prepare();
      return this.#controlNow(verb, this.config.source.args, timeout);
    } catch (thrown) {
      const isLate =
        thrown instanceof ForklineError && thrown.code === 'ERR_TIMEOUT' && now() - start >= (timeout ?? Infinity);
      const error = isLate ? this.#lateError(timeout, option) : thrown;
      this.#traceFailure(error, option);
      if (isLate) this.killNow();
      else this.stopNow(Math.min(this.config.settings.grace, HANG_UP_MS));
      throw error;
    }
  }

  #lateError(timeout: number | undefined, option: string): ForklineError {
    const message = `The child had not finished with its source after ${timeout} ms. Raise "${option}" if it needs longer.`;
    return new ForklineError('ERR_TIMEOUT', message, { pid: this.pid });
  }

  #traceFailure(error: unknown, option: string): void {
    this.#hasFailed = true;
    const why = error instanceof Error ? error.stack : messageOf(error);
    this.#trace(`failed${option === 'timeout' ? '' : ` to start${this.#where}`}: ${why}`);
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
    const cleanUps = [countDown(timeout, () => interrupt(this.#lateError(timeout, option)))];
    if (signal) cleanUps.push(onAbort(signal, interrupt));
    try {
      return await Promise.race([interrupted.promise, work]);
    } catch (error) {
      this.#traceFailure(error, option);
      await this.stop(Math.min(this.config.settings.grace, HANG_UP_MS));
      throw error;
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  }

  #control(verb: keyof Control, args: Parcel): Promise<unknown> {
    return new Call(Type.Call, CONTROL[verb], args, undefined, this.config.scope).start(this.connection.control);
  }

  #controlNow(verb: keyof Control, args: Parcel, timeout: number | undefined): unknown {
    const { control, waiter } = this.connection;
    return new SyncCall(Type.Call, CONTROL[verb], args, undefined).run(control, waiter as Waiter, timeout);
  }

  /** A blocked caller has met the end of the socket, and cannot wait for the exit to tell why. */
  #loseNow(): Reason {
    if (this.reason) return this.reason;
    const { hasEnded, lastWords, ...ending } = this.#process.endNow(HANG_UP_MS);
    if (!hasEnded) this.#verdict ??= hangUpError();
    return (this.#loss = this.#reasonFor(ending, lastWords));
  }

  /** Until it has started, nobody has its output to read. */
  #reasonFor(ending: Ending, output: string): Reason {
    const { pid, state } = this;
    const death = { ...ending, pid, verdict: this.#verdict, advice: this.hooks.advice };
    return reasonFor({ ...death, wasStopping: state === 'stopping', lastWords: state === 'starting' ? output : '' });
  }

  #tend(): void {
    this.#process.readOutputNow();
    this.#memory?.check();
  }

  #notice(kind: Notice, text: string): void {
    if (kind === 'warning') warnOnce(text);
    else if (kind === 'file') reportFiles([text]);
    else if (this.state === 'starting' || this.state === 'running') {
      this.#trace(`got ${text}`);
      this.hooks.onGone?.();
      // It ends itself by that signal when its grace is over, and has to be killed only if it cannot.
      void this.stop(this.config.settings.grace, HANG_UP_MS);
    }
  }

  #keepAlive(): void {
    this.#process.keepAlive(this.busy);
  }

  /** The calls stay open until the exit, which tells why they failed. */
  #hungUp(failure: ForklineError | undefined): void {
    this.hooks.onGone?.();
    if (failure) void this.kill(failure);
    else if (this.state !== 'stopping') this.#timers.push(after(HANG_UP_MS, () => this.kill(hangUpError())));
  }

  #end(ending: Ending): ExitStatus {
    const { status } = ending;
    const reason = this.#reasonFor(ending, this.#process.lastWords);
    this.state = 'ended';
    this.#memory?.cancel();
    for (const cancel of [this.#unwatchHealth, this.#unhookExit, ...this.#timers]) cancel();
    this.#trace(this.#hasFailed && status.code === 0 ? 'was stopped after that failure' : describeStatus(status));
    this.hooks.onGone?.();
    this.connection.close(reason);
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

function hangUpError(): ForklineError {
  return new ForklineError('ERR_DISCONNECTED', 'it closed the socket to its parent. Leave descriptor 3 alone');
}
