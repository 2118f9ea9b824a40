import type { Cancel } from '../base/cancel.js';
import { type ExitReason, ForklineError, ignore, messageOf } from '../base/errors.js';
import { after, nextTick } from '../base/time.js';
import { warnOnce } from '../base/warnings.js';
import type { Loss, StartMessage } from '../child/control.js';
import { onExit } from '../platform/process-end.js';
import type { ExitStatus } from '../platform/types.js';
import type { CallbackWatcher } from '../rpc/calls/callback-watcher.js';
import { describeWorker, type Traits } from '../rpc/calls/traits.js';
import { Connection } from '../rpc/connection.js';
import type { Notice } from '../rpc/messages.js';
import type { Reason } from '../rpc/reason.js';
import { reportFiles } from '../source/tools/watchers.js';
import { withoutSecret } from '../transport/address.js';
import { dialWorker } from '../transport/directory.js';
import { EMPTY, wrapArguments } from '../wire/parcel.js';
import { improveCodeCache } from './code-cache.js';
import { traitsOf, type WorkerConfig } from './config.js';
import { ControlCalls } from './control-calls.js';
import { ChildDebugger } from './debugger.js';
import { exits, starts, trace } from './events.js';
import { describeStatus, Fate } from './fate.js';
import { watchHealth } from './health.js';
import { MemoryWatch } from './memory.js';
import type { Ending, NodeProcess } from './node-process.js';
import type { SocketPlace } from './socket.js';
import { type Blank, processesFor } from './spares.js';
import { Stacks } from './stacks.js';
import { socketOf, startMessageFor, uriOf } from './start-message.js';
import { drive, isBlocked, type Steps, wait } from './steps.js';

/** A child that closes its socket is normally about to exit. One that still runs after this long is killed. */
const HANG_UP_MS = 1000;

interface ChildHooks {
  /** Advice to add to the error message of each call that fails because the child died. */
  advice?: string | undefined;
  /** In a pool: the number of the child's slot. */
  id?: number;
  /** The proxy that stands for the served object. */
  root?: object;
  /** Runs as soon as the child is known to be gone or going, before its calls are failed. */
  onGone?(): void;
  onActivity?(): void;
  callbacks?: CallbackWatcher;
  /** The parent will wait for the child's start synchronously, without the event loop. */
  isBlocked?: boolean;
}

/** One child process, from its launch to its end, and the parent's connection to it. */
export class Child {
  readonly pid: number;
  readonly traits: Traits & { pid: number; debugger: ChildDebugger | undefined };
  readonly connection: Connection;
  /** Set with the option `diagnostics`. */
  readonly stacks: Stacks | undefined;
  /** Resolves once the child has been reaped and its pending calls have been rejected. */
  readonly ended: Promise<ExitStatus>;
  state: 'starting' | 'running' | 'stopping' | 'ended' = 'starting';
  psname = '';
  readonly #process: NodeProcess;
  readonly #controls: ControlCalls;
  readonly #environment: StartMessage['env'];
  readonly #memory: MemoryWatch | undefined;
  readonly #fate: Fate;
  #awaited = false;
  #hasFailed = false;
  /** Why calls fail. It is set when a blocked caller sees the child end, before the event loop has reaped it. */
  #loss: Reason | undefined;
  #unwatchHealth: Cancel = ignore;
  #unhookExit: Cancel = ignore;
  #cancelHangUp: Cancel | undefined;
  #releaseCache: Cancel = ignore;

  constructor(
    private readonly config: WorkerConfig,
    private readonly hooks: ChildHooks = {},
  ) {
    const { settings, commandLine, output } = config;
    const { child, changes } = (config.launched.shift() ??
      processesFor([commandLine], hooks.isBlocked ?? false)[0]) as Blank;
    this.#process = child;
    this.#environment = changes;
    this.pid = this.#process.pid;
    this.traits = { ...traitsOf(config), pid: this.pid, debugger: settings.inspect ? new ChildDebugger() : undefined };
    this.#fate = new Fate(this.traits, hooks.advice);
    this.stacks = child.stacks && new Stacks(child.stacks);
    if (this.#process.output) output?.add(this.#process.output);
    if (settings.maxRssMb)
      this.#memory = new MemoryWatch(this.pid, settings.maxRssMb, (verdict) => this.kill('rss', verdict));
    this.connection = new Connection(child.calls.socket, {
      role: 'parent',
      direct: child.calls.direct,
      memory: child.memory,
      label: `worker ${this.pid}`,
      traits: this.traits,
      root: hooks.root,
      callbacks: hooks.callbacks,
      dial: dialWorker,
      sendLimit: settings.maxMessageBytes,
      copies: settings.copies,
      process: { lost: () => this.#loseSync(), tend: child.output || this.#memory ? () => this.#tend() : undefined },
      onNotice: (kind, text) => this.#notice(kind, text),
      onEnd: (failure) => this.#hungUp(failure),
      onActivity: () => {
        this.#keepAlive();
        hooks.onActivity?.();
      },
    });
    if (child.handles) this.connection.useHandles(child.handles);
    this.#controls = new ControlCalls(this.connection, config.context);
    this.ended = this.#process.ended.then((ending) => this.#conclude(ending));
    this.#keepAlive();
    if (settings.onExit) this.#unhookExit = onExit(() => this.#reportExit(this.#process.endingAsOrphan()));
    this.#trace('launched');
  }

  get busy(): boolean {
    return this.#awaited || this.connection.busy || this.state !== 'running';
  }

  /** Why calls fail. It is defined as soon as the child is known to have ended. */
  get reason(): Reason | undefined {
    return this.connection.reason ?? this.#loss;
  }

  /** Makes the child serve the source's object. If that fails, the child has ended by the time this throws. */
  *serve(placing: Steps<SocketPlace | undefined>, supervised: boolean, signal?: AbortSignal): Steps<void> {
    const { startTimeout, healthCheck, grace } = this.config.settings;
    let socket: StartMessage['socket'];
    try {
      socket = socketOf(yield* placing, supervised, yield* isBlocked());
      this.#prepare(socket);
      this.psname = (yield* this.#load('serve', 'startTimeout', startTimeout, signal)) as string;
    } catch (error) {
      const what = `failed to start${socket ? ` at ${withoutSecret(uriOf(socket))}` : ''}`;
      return yield* this.#fail(error, what, Math.min(grace, HANG_UP_MS), 'crash');
    }
    if (this.state === 'starting') {
      this.state = 'running';
      if (healthCheck)
        this.#unwatchHealth = watchHealth(this.connection, healthCheck, (verdict) =>
          drive(this.#condemn('health', verdict)),
        );
    }
    this.#keepAlive();
    const uri = socket && withoutSecret(uriOf(socket));
    this.#trace(`ready as "${this.psname}"${uri ? ` at ${uri}` : ''}`);
    if (starts.hasSubscribers) starts.publish({ pid: this.pid, psname: this.psname, uri, ...this.#named });
  }

  /** Runs the source once, and returns its result after the child has ended. */
  *run(timeout: number | undefined, signal: AbortSignal | undefined): Steps<unknown> {
    const { grace } = this.config.settings;
    let value: unknown;
    try {
      this.#prepare(undefined);
      const stores = this.traits.context?.capture();
      if (stores) this.#controls.call('enter', stores).catch(ignore);
      value = yield* this.#load('run', 'timeout', timeout, signal);
    } catch (error) {
      return yield* this.#fail(error, 'failed', grace, 'shutdown');
    }
    yield* this.stop(grace, 'shutdown');
    return value;
  }

  /**
   * Asks the child to finish and exit, and kills it after `grace` plus `margin`. A later call can only make that
   * deadline earlier.
   */
  *stop(grace: number, reason: ExitReason, margin = 0): Steps<void> {
    if (!this.reason && !this.#cancelHangUp) this.#fate.stopped(reason);
    if (this.#isExpendable)
      void this.kill(undefined, new ForklineError('ERR_SHUT_DOWN', 'it was shut down before it had booted.'));
    else if (!this.reason) {
      if (this.state !== 'stopping') {
        this.state = 'stopping';
        this.#unwatchHealth();
        this.#trace('shutting down');
        if (!(yield* isBlocked()))
          improveCodeCache(this.config.commandLine, () => this.#controls.call('codeCache', EMPTY));
      }
      const late = `it was shut down and had not finished after ${grace} ms. Raise "grace" to wait longer`;
      const onLate = () => void this.kill(undefined, new ForklineError('ERR_SHUT_DOWN', late));
      this.#keepAlive();
      yield* this.#controls.stop(grace, grace + margin, onLate);
    }
    yield* this.end();
  }

  /** Kills the child if it still runs, and waits for its end. A blocked parent leaves the reaping to its event loop. */
  *end(): Steps<void> {
    if (!this.reason && !this.#fate.verdict) void this.kill(undefined);
    this.await();
    yield* wait<unknown>({ async: () => this.ended, sync: () => this.#loseSync() });
  }

  /** Pending calls quote `verdict` in their errors. With no `reason`, the kill completes a stop. */
  kill(reason: ExitReason | undefined, verdict?: ForklineError): Promise<ExitStatus> {
    if (this.state !== 'ended' && !this.#process.dead) {
      this.#fate.killed(verdict, reason);
      this.#trace(`killing it${verdict ? `: ${verdict.message}` : ''}`);
      this.#process.kill();
      this.await();
    }
    return this.ended;
  }

  /** Keeps the parent running until the child has ended. */
  await(): void {
    this.#awaited = true;
    this.#keepAlive();
  }

  /** A child that is still booting has nothing to finish, so unless somebody would see how it ends, it need not boot. */
  get #isExpendable(): boolean {
    const isWatched = this.config.settings.onExit !== undefined || exits.hasSubscribers;
    return this.state === 'starting' && !this.reason && !isWatched && !this.#process.hasBooted;
  }

  get #named(): { name?: string } {
    return this.traits.name === undefined ? {} : { name: this.traits.name };
  }

  #prepare(socket: StartMessage['socket']): void {
    const link = this.config.compileCache?.link();
    if (link) this.#releaseCache = link.release;
    const start = { ...startMessageFor(this.config, this.pid, this.#environment, socket), compileCache: link?.path };
    // `maxMessageBytes` limits the user's messages, so it is lifted for the start message.
    const { connection } = this;
    connection.setUp({ sendLimit: Infinity });
    this.#controls.call('prepare', wrapArguments([JSON.stringify(start)], connection.receiver)).catch(ignore);
    connection.setUp({ sendLimit: start.maxMessageBytes });
  }

  /** Waits for the source to load. `option` is the name of the option that gave the `timeout`. */
  *#load(verb: 'serve' | 'run', option: string, timeout = Infinity, signal?: AbortSignal): Steps<unknown> {
    const { pid, name } = this.traits;
    const message = `The child${name ? ` of "${name}"` : ''} had not finished with its source after ${timeout} ms. Raise "${option}" if it needs longer.`;
    let late: ForklineError | undefined;
    try {
      return yield* this.#controls.ask(verb, this.config.source.args, {
        timeout,
        signal,
        timer: this.traits.debugger?.after,
        lateError: () => (late = new ForklineError('ERR_TIMEOUT', message, { pid, reason: 'timeout' })),
        onInterrupt: () => signal?.aborted && this.kill('abort'),
      });
    } catch (error) {
      if (late) yield* this.#condemn('timeout', late);
      throw error;
    }
  }

  /** Kills a child that is stuck, once it has been asked where. */
  *#condemn(reason: ExitReason, verdict: ForklineError): Steps<void> {
    if (this.stacks) yield* this.stacks.explain(verdict);
    void this.kill(reason, verdict);
  }

  /**
   * Stops the child, and rethrows. If the source threw, the child exits cleanly. After a timeout or an abort it has
   * been killed already.
   */
  *#fail(error: unknown, what: string, grace: number, reason: ExitReason): Steps<never> {
    this.#hasFailed = true;
    this.#trace(`${what}: ${error instanceof Error ? error.stack : messageOf(error)}`);
    yield* this.stop(grace, reason);
    throw error;
  }

  /** Finds out why the child ended, for a blocked caller that saw the socket close and cannot get the `exit` event. */
  #loseSync(): Reason {
    if (this.reason) return this.reason;
    const { hasEnded, lastWords, ...ending } = this.#process.endSync(HANG_UP_MS);
    if (!hasEnded) this.#fate.killed(hangUpError(), this.state === 'stopping' ? undefined : 'crash');
    return (this.#loss = this.#reasonFor(ending, lastWords));
  }

  /** The error quotes the child's `output` only if it died while starting, when the user cannot read its stderr yet. */
  #reasonFor(ending: Ending, output: string): Reason {
    return this.#fate.reasonFor(ending, this.state === 'starting' ? output : '');
  }

  #tend(): void {
    this.#process.readOutputSync();
    this.#memory?.check();
  }

  #notice(kind: Notice, text: string): void {
    if (kind === 'warning') warnOnce(text);
    else if (kind === 'file') reportFiles([text]);
    else if (kind === 'port') Object.assign(this.traits.debugger ?? {}, { port: Number(text) });
    else if (kind === 'unfinished') this.#fate.loss = text as Loss;
    else if (this.state === 'starting' || this.state === 'running') {
      this.#trace(`got ${text}`);
      this.hooks.onGone?.();
      // The child re-raises the signal on itself when its grace is over. The parent kills it only if that fails.
      void drive(this.stop(this.config.settings.grace, 'shutdown', HANG_UP_MS));
    }
  }

  #keepAlive(): void {
    this.#process.keepAlive(this.busy);
  }

  /** Pending calls are not rejected until the child exits, because the exit status tells why they failed. */
  #hungUp(failure: ForklineError | undefined): void {
    this.hooks.onGone?.();
    if (failure) void this.kill('crash', failure);
    else if (this.state !== 'stopping')
      this.#cancelHangUp ??= after(HANG_UP_MS, () => this.kill('crash', hangUpError()));
  }

  #conclude(ending: Ending): ExitStatus {
    const { status } = ending;
    const reason = this.#reasonFor(ending, this.#process.lastWords);
    this.state = 'ended';
    this.#memory?.cancel();
    for (const cancel of [this.#unwatchHealth, this.#unhookExit, this.#cancelHangUp, this.#releaseCache]) cancel?.();
    this.#trace(this.#hasFailed && status.code === 0 ? 'was stopped after that failure' : describeStatus(status));
    this.hooks.onGone?.();
    this.connection.close(reason);
    this.#fate.warnOfLoss(ending);
    if (exits.hasSubscribers) exits.publish({ pid: this.pid, ...status, ...this.#named });
    this.#reportExit(ending);
    return status;
  }

  #reportExit(ending: Ending): void {
    const { settings, context } = this.config;
    const exit = { pid: this.pid, id: this.hooks.id, reason: this.#fate.exitReasonOf(ending) };
    try {
      if (settings.onExit) context.runInAsyncScope(settings.onExit, undefined, ending.status, exit);
    } catch (error) {
      nextTick(() => {
        throw error;
      });
    }
  }

  #trace(message: string): void {
    trace(this.config.settings.debug, `child ${describeWorker(this.traits)} ${message}`);
  }
}

function hangUpError(): ForklineError {
  return new ForklineError('ERR_DISCONNECTED', 'it closed the socket to its parent. Leave descriptor 3 alone');
}
