import type { Readable } from 'node:stream';
import { ForklineError, ignore, messageOf } from '../errors.js';
import { adopt, type Dependant, disown } from '../lifeline/dependants.js';
import { checkOptions, milliseconds } from '../options.js';
import type { Waiter } from '../rpc/calls/call.js';
import { Forwarder } from '../rpc/calls/forwarder.js';
import { proxyFor } from '../rpc/proxy.js';
import type { Reason } from '../rpc/reason.js';
import type { Untyped } from '../rpc/types/remote.js';
import { after, type Cancel, deferred, now, onAbort, sleepNow } from '../time.js';
import { enterAddress, workerAddress } from '../transport/directory.js';
import { markHandle } from '../transport/serve.js';
import { Child } from './child.js';
import type { WorkerConfig } from './config.js';
import type { ExitStatus } from './options.js';
import { RestartBudget } from './restart.js';
import { placeSocket, placeSocketNow, type SocketPlace } from './socket.js';
import { uriOf } from './start-message.js';
import { SlowStarts, StartWarnings } from './warnings.js';
import { SHUT_DOWN, type Worker } from './worker.js';

/** The `Worker` that `spawn` gives: one proxy and one socket, and one child after another behind them. */
export class Supervisor implements Worker {
  readonly #forwarder: Forwarder;
  readonly object: Untyped;
  readonly #config: WorkerConfig;
  readonly #budget: RestartBudget | undefined;
  readonly #over = deferred<ExitStatus>();
  readonly #dependant: Dependant;
  readonly #slowStarts = new SlowStarts();
  /** `resting`: the child has died, and the next has not been launched. */
  #state: 'starting' | 'running' | 'resting' | 'ended' = 'starting';
  #child: Child;
  #place: SocketPlace | undefined;
  #status: ExitStatus | undefined;
  #isShutdown = false;
  /** How often a blocked caller has taken a restart out of the hands of `#supervise`. */
  #takeovers = 0;
  #awaited = false;
  #unwatchSignal: Cancel = ignore;
  #rest: { until: number; end(): void; cancelTimer: Cancel } | undefined;

  static async start(config: WorkerConfig, signal: AbortSignal | undefined): Promise<Supervisor> {
    const worker = new Supervisor(config, false);
    await worker.#begin(signal);
    return worker;
  }

  /** As `start`, without the event loop. */
  static startNow(config: WorkerConfig, signal: AbortSignal | undefined): Supervisor {
    const worker = new Supervisor(config, true);
    try {
      worker.#child.serveNow(() => (worker.#place = placeSocketNow(config.settings)), worker.#budget !== undefined);
    } catch (error) {
      void worker.#finish();
      throw error;
    }
    worker.#open(signal);
    return worker;
  }

  private constructor(config: WorkerConfig, isBlocked: boolean) {
    const { restart } = config.settings;
    this.#forwarder = new Forwarder('worker', config.receiver, () => this.#keepAlive());
    this.#forwarder.takesCode = true;
    this.#forwarder.waiter = () => this.#waiter();
    this.object = proxyFor(this.#forwarder) as Untyped;
    markHandle(this);
    this.#config = config;
    this.#budget = restart ? new RestartBudget(restart) : undefined;
    this.#child = this.#launch(isBlocked);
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

  async shutdown(options?: { grace?: number }): Promise<ExitStatus> {
    const { grace = this.#config.settings.grace } = checkOptions('shutdown()', options, { grace: milliseconds });
    this.#isShutdown = true;
    this.#forwarder.close(SHUT_DOWN);
    this.#rest?.end();
    void this.#child.stop(grace);
    return this.#over.promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }

  toJSON(): object {
    const { pid, psname, uri, status } = this;
    return { pid, psname, uri, status };
  }

  static {
    Reflect.set(this.prototype, Symbol.for('nodejs.util.inspect.custom'), this.prototype.toJSON);
  }

  #launch(isBlocked = false): Child {
    // From the moment that a child is gone, new calls wait for the next.
    const onGone = () => this.#budget && this.#child === child && this.#forwarder.disconnect();
    const advice = this.#budget ? undefined : 'start another worker or use the option "restart"';
    const child: Child = new Child(this.#config, { root: this.object, advice, onGone, isBlocked });
    return child;
  }

  async #begin(signal: AbortSignal | undefined): Promise<void> {
    const supervised = this.#budget !== undefined;
    // The child is already booting, so the time that this takes is hidden.
    const placing = placeSocket(this.#config.settings);
    try {
      await this.#child.serve(placing, supervised, signal);
    } catch (error) {
      this.#place = await placing.catch(() => undefined);
      await this.#finish();
      throw error;
    }
    this.#place = await placing;
    this.#open(signal);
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
    if (!connection.reason) this.#forwarder.connect(connection.peer);
  }

  /** `failure` is why the present child could not start, if it could not. */
  async #supervise(failure?: { error: unknown }): Promise<void> {
    const warnings = new StartWarnings('A worker that had died could not be started again');
    const takeovers = this.#takeovers;
    const isTakenOver = () => this.#takeovers !== takeovers;
    for (;;) {
      await this.#child.ended;
      if (isTakenOver()) return;
      const pause = this.#forwarder.closed ? undefined : this.#budget?.spend(failure !== undefined);
      if (pause === undefined) break;
      await this.#pause(pause);
      if (isTakenOver()) return;
      if (this.#isShutdown) break;
      const restart = this.#restart();
      this.#slowStarts.watch(restart);
      failure = await restart.then(
        () => undefined,
        (error) => ({ error }),
      );
      if (isTakenOver()) return;
      if (failure && !this.#isShutdown) warnings.failed(failure.error);
      else warnings.succeeded();
    }
    const death = this.#child.reason as Reason;
    this.#forwarder.close(this.#budget ? givenUp(death, failure) : death);
    await this.#finish();
  }

  async #restart(): Promise<void> {
    this.#state = 'starting';
    const child = (this.#child = this.#launch());
    this.#keepAlive();
    const placing = Promise.resolve(this.#place?.renew()).then((place) => (this.#place = place));
    await child.serve(placing, true);
    if (this.#child === child) this.#connect();
  }

  /** A caller that is about to block would wait for ever for a restart, so it makes that itself. */
  #waiter(): Waiter {
    const isDown = () => !this.#forwarder.closed && (!this.#forwarder.route || this.#child.reason);
    if (this.#budget && isDown()) {
      let failure: { error: unknown } | undefined;
      this.#takeovers++;
      while (isDown()) failure = this.#restartNow(this.#budget, failure);
      void this.#supervise(failure);
    }
    return this.#child.connection.waiter as Waiter;
  }

  #restartNow(budget: RestartBudget, failure: { error: unknown } | undefined): { error: unknown } | undefined {
    // A restart that was under way has been paid for.
    const isPaid = !failure && this.#state !== 'running';
    const pause = isPaid ? (this.#rest?.until ?? 0) - now() : budget.spend(failure !== undefined);
    this.#rest?.end();
    this.#forwarder.disconnect();
    this.#child.killNow();
    if (pause === undefined) {
      this.#forwarder.close(givenUp(this.#child.reason as Reason, failure));
      return failure;
    }
    sleepNow(Math.max(0, pause));
    try {
      this.#state = 'starting';
      this.#child = this.#launch(true);
      this.#child.serveNow(() => (this.#place = this.#place?.renewNow()), true);
      this.#connect();
      return undefined;
    } catch (error) {
      return { error };
    }
  }

  async #pause(ms: number): Promise<void> {
    const over = deferred<void>();
    this.#state = 'resting';
    this.#rest = { until: now() + ms, end: over.resolve, cancelTimer: ignore };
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
function givenUp(death: Reason, failure: { error: unknown } | undefined): Reason {
  return (member) => {
    const last = death(member) as ForklineError;
    const { pid, exitCode, signal } = last;
    const cause = failure ? failure.error : last;
    const message = failure
      ? `The worker died and could not be started again: ${messageOf(cause)}. Mend that, and start a new worker.`
      : 'The worker died more often than "restart" allows, and has been given up. See the cause, and start a new worker.';
    return new ForklineError('ERR_WORKER_EXITED', message, { pid, exitCode, signal, method: member.name, cause });
  };
}
