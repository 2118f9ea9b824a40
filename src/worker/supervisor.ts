import type { Readable } from 'node:stream';
import { type Cancel, onAbort } from '../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../base/errors.js';
import { checkOptions, milliseconds } from '../base/options.js';
import { deferred } from '../base/promises.js';
import { after, now, sleepSync } from '../base/time.js';
import { adopt, type Dependant, disown } from '../lifeline/dependants.js';
import type { ExitStatus } from '../platform/types.js';
import type { Waiter } from '../rpc/calls/call.js';
import { Forwarder } from '../rpc/calls/forwarder.js';
import { proxyFor } from '../rpc/proxy.js';
import type { Reason } from '../rpc/reason.js';
import type { Untyped } from '../rpc/types/remote.js';
import { withoutSecret } from '../transport/address.js';
import { enterAddress, workerAddress } from '../transport/directory.js';
import { markWorkerOrPool } from '../wire/values/registry.js';
import { Child } from './child.js';
import { traitsOf, type WorkerConfig } from './config.js';
import { RestartBudget } from './restart.js';
import { placeSocket, renewSocket, type SocketPlace } from './socket.js';
import { stackOf } from './stacks.js';
import { uriOf } from './start-message.js';
import { SlowStarts, StartWarnings } from './start-warnings.js';
import { drive, driveSync, isBlocked, type Steps, wait } from './steps.js';
import { shutDown, type Worker } from './worker.js';

/** The `Worker` that `spawn` gives: one proxy and one socket, and one child after another behind them. */
export class Supervisor implements Worker {
  readonly #forwarder: Forwarder;
  readonly object: Untyped;
  readonly #config: WorkerConfig;
  readonly #budget: RestartBudget | undefined;
  readonly #over = deferred<ExitStatus>();
  readonly #dependant: Dependant;
  readonly #slowStarts: SlowStarts;
  readonly #warnings: StartWarnings;
  /** `resting`: the child has died, and the next has not been launched. */
  #state: 'starting' | 'running' | 'resting' | 'ended' = 'starting';
  /** When the next child is due. It is set from when a restart is charged to the budget until that start has ended. */
  #dueAt: number | undefined;
  /** Why the last child could not start, if it could not. */
  #failure: { error: unknown } | undefined;
  #child: Child;
  #place: SocketPlace | undefined;
  #status: ExitStatus | undefined;
  #isShutdown = false;
  /** How many times a blocked caller has taken over a restart. A `#supervise` loop ends when this changes. */
  #takeovers = 0;
  #awaited = false;
  #unwatchSignal: Cancel = ignore;
  #rest: { until: number; end(): void; cancelTimer: Cancel } | undefined;

  static *start(config: WorkerConfig, signal: AbortSignal | undefined): Steps<Supervisor> {
    const worker = new Supervisor(config, yield* isBlocked());
    try {
      // The child is already booting, so preparing the socket overlaps with the boot.
      yield* worker.#serve(placeSocket(config.settings), signal);
    } catch (error) {
      const finished = worker.#finish();
      yield* wait({ async: () => finished, sync: ignore });
      throw error;
    }
    worker.#open(signal);
    return worker;
  }

  private constructor(config: WorkerConfig, blocks: boolean) {
    const { restart, name } = config.settings;
    const subject = name === undefined ? 'A worker' : `The worker "${name}"`;
    this.#warnings = new StartWarnings(`${subject} that had died could not be started again`);
    this.#slowStarts = new SlowStarts(name);
    this.#forwarder = new Forwarder('worker', config.receiver, () => this.#keepAlive());
    this.#forwarder.isOwnChild = true;
    this.#forwarder.traits = traitsOf(config);
    this.#forwarder.waiter = () => this.#waiter();
    this.object = proxyFor(this.#forwarder) as Untyped;
    markWorkerOrPool(this);
    this.#config = config;
    this.#budget = restart ? new RestartBudget(restart) : undefined;
    this.#slowStarts.watch();
    this.#child = this.#launch(blocks);
    const isBusy = () => this.#state === 'running' && this.#child.busy;
    this.#dependant = {
      get busy() {
        return isBusy();
      },
      catchUp: () => this.#state === 'running' && this.#child.connection.catchUp(),
      shutdown: () => this.shutdown(),
    };
  }

  get pid(): number {
    return this.#child.pid;
  }

  get psname(): string {
    return this.#child.psname;
  }

  get socket(): string {
    return this.#place?.path ?? '';
  }

  get uri(): string {
    return this.#place ? uriOf(this.#place) : '';
  }

  get stdout(): Readable | undefined {
    return this.#config.output?.stdout;
  }

  get stderr(): Readable | undefined {
    return this.#config.output?.stderr;
  }

  get status(): ExitStatus | undefined {
    return this.#status;
  }

  get isShutdown(): boolean {
    return this.#isShutdown;
  }

  wait(): Promise<ExitStatus> {
    this.#awaited = true;
    this.#keepAlive();
    return this.#over.promise;
  }

  stack(): Promise<string> {
    return stackOf(this.#child);
  }

  async shutdown(options?: { grace?: number }): Promise<ExitStatus> {
    const { grace = this.#config.settings.grace } = checkOptions('shutdown()', options, { grace: milliseconds });
    this.#isShutdown = true;
    this.#forwarder.close(shutDown(this.#config.settings.name));
    this.#rest?.end();
    void drive(this.#child.stop(grace, 'shutdown'));
    return this.#over.promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }

  toJSON(): object {
    const { pid, psname, uri, status } = this;
    return { pid, psname, uri: withoutSecret(uri), status };
  }

  static {
    Reflect.set(this.prototype, Symbol.for('nodejs.util.inspect.custom'), this.prototype.toJSON);
  }

  #launch(blocks: boolean): Child {
    // From the moment that a child is gone, new calls wait for the next.
    const onGone = () => this.#budget && this.#child === child && this.#forwarder.disconnect();
    const advice = this.#budget ? undefined : 'start another worker or use the option "restart"';
    const child: Child = new Child(this.#config, { root: this.object, advice, onGone, isBlocked: blocks });
    return child;
  }

  #serve(placing: Steps<SocketPlace | undefined>, signal?: AbortSignal): Steps<void> {
    return this.#child.serve(this.#keepPlace(placing), this.#budget !== undefined, signal);
  }

  *#keepPlace(placing: Steps<SocketPlace | undefined>): Steps<SocketPlace | undefined> {
    this.#place = yield* placing;
    return this.#place;
  }

  #open(signal: AbortSignal | undefined): void {
    adopt(this.#dependant);
    this.#slowStarts.calibrate();
    this.#connect();
    void this.#supervise();
    if (signal?.aborted) void this.shutdown();
    else if (signal) this.#unwatchSignal = onAbort(signal, () => void this.shutdown());
  }

  #connect(): void {
    const { connection } = this.#child;
    this.#state = 'running';
    if (this.#place) {
      this.#forwarder.address = workerAddress(this.uri, this.#budget !== undefined);
      enterAddress(this.#forwarder.address, this.object);
    }
    this.#forwarder.label = connection.label;
    this.#forwarder.traits = connection.traits;
    if (!connection.reason) this.#forwarder.connect(connection.peer);
  }

  /** Restarts the child each time that it ends, until the worker is closed or a blocked caller takes over. */
  async #supervise(): Promise<void> {
    const takeovers = this.#takeovers;
    const isTakenOver = () => this.#takeovers !== takeovers;
    while (!isTakenOver()) {
      await this.#child.ended;
      if (isTakenOver()) return;
      if (this.#forwarder.closed) return this.#finish();
      await drive(this.#restart(), isTakenOver);
    }
  }

  /** A restart needs the event loop, so a caller that is about to block runs the restart itself, synchronously. */
  #waiter(): Waiter {
    const isDown = () => !this.#forwarder.closed && (!this.#forwarder.route || this.#child.reason);
    if (this.#budget && isDown()) {
      this.#takeovers++;
      this.#rest?.end();
      while (isDown()) driveSync(this.#restart());
      void this.#supervise();
    }
    return this.#child.connection.waiter as Waiter;
  }

  /** One try at starting the next child. With no restart left, it closes the worker instead. */
  *#restart(): Steps<void> {
    const blocks = yield* isBlocked();
    this.#forwarder.disconnect();
    // A blocked caller may find a child whose async start is under way. It cannot await that, so the child is killed.
    yield* this.#child.end();
    if (this.#dueAt === undefined) {
      const pause = this.#budget?.spend(this.#failure !== undefined);
      const death = this.#child.reason as Reason;
      if (pause === undefined)
        return this.#forwarder.close(this.#budget ? givenUp(death, this.#failure, this.#config.settings.name) : death);
      this.#dueAt = now() + pause;
    }
    const until = this.#dueAt;
    if (this.#isShutdown) return;
    yield* wait({ async: () => this.#restUntil(until), sync: () => sleepSync(Math.max(0, until - now())) });
    if (this.#isShutdown) return;

    const unwatch = this.#slowStarts.watch();
    try {
      this.#state = 'starting';
      const child = (this.#child = this.#launch(blocks));
      this.#keepAlive();
      yield* this.#serve(renewSocket(this.#place));
      if (this.#child === child) this.#connect();
      this.#failure = undefined;
      this.#warnings.succeeded();
    } catch (error) {
      this.#failure = { error };
      // A blocked caller needs no warning: its call throws this error if no restart is left.
      if (!blocks && !this.#isShutdown) this.#warnings.failed(error);
    } finally {
      unwatch();
    }
    this.#dueAt = undefined;
  }

  async #restUntil(until: number): Promise<void> {
    const over = deferred<void>();
    this.#state = 'resting';
    this.#rest = { until, end: over.resolve, cancelTimer: ignore };
    this.#keepAlive();
    await over.promise;
    this.#rest.cancelTimer();
    this.#rest = undefined;
  }

  /** A worker that is between children keeps the parent running only if somebody waits for it. */
  #keepAlive(): void {
    if (this.#awaited) this.#child.await();
    const rest = this.#rest;
    if (!rest) return;
    rest.cancelTimer();
    const keepAlive = this.#awaited || this.#forwarder.waiting;
    rest.cancelTimer = after(Math.max(0, rest.until - now()), rest.end, { keepAlive });
  }

  async #finish(): Promise<void> {
    const status = await this.#child.ended;
    this.#state = 'ended';
    this.#status = status;
    this.#unwatchSignal();
    disown(this.#dependant);
    this.#config.output?.end();
    await this.#place?.giveUp().catch(ignore);
    this.#over.resolve(status);
  }
}

/** What calls are told once no restart is left. `failure` is why the last child could not start, if it could not. */
function givenUp(death: Reason, failure: { error: unknown } | undefined, name: string | undefined): Reason {
  const worker = name === undefined ? 'The worker' : `The worker "${name}"`;
  return (member) => {
    const last = death(member) as ForklineError;
    const { pid, exitCode, signal, reason } = last;
    const cause = failure ? failure.error : last;
    const message = failure
      ? `${worker} died and could not be started again: ${messageOf(cause)}. Mend that, and start a new worker.`
      : `${worker} died more often than "restart" allows, and has been given up. See the cause, and start a new worker.`;
    return new ForklineError('ERR_WORKER_EXITED', message, {
      pid,
      exitCode,
      signal,
      reason,
      method: member.name,
      cause,
    });
  };
}
