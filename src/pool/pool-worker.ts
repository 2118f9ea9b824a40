import type { Cancel } from '../base/cancel.js';
import { type ExitReason, ForklineError, ignore } from '../base/errors.js';
import { after, now } from '../base/time.js';
import type { Target } from '../rpc/calls/call.js';
import type { CallbackWatcher } from '../rpc/calls/callback-watcher.js';
import type { Reason } from '../rpc/reason.js';
import { Child } from '../worker/child.js';
import type { WorkerConfig } from '../worker/config.js';
import { watchHealth } from '../worker/health.js';
import type { RestartBudget } from '../worker/restart.js';
import { placeSocket, type SocketPlace } from '../worker/socket.js';
import { drive, type Steps } from '../worker/steps.js';
import { CallQueue } from './call-queue.js';
import { environmentOf } from './options.js';
import type { PoolCall } from './pool-call.js';

/**
 * A worker that has a stuck call and other running calls is pinged. It must answer within `grace`, or within
 * `LEAST_PING_TIMEOUT_MS` if that is longer.
 */
const PING_INTERVAL_MS = 100;
const LEAST_PING_TIMEOUT_MS = 500;

/** A place for one worker. Keys are routed to slots, so a key stays put when its worker is replaced. */
export class Slot {
  /** `id` counts from 1. */
  constructor(readonly id: number) {}

  worker: PoolWorker | undefined;
  readonly keyed: CallQueue<PoolCall<PoolWorker>> = new CallQueue();
  /**
   * How many calls from the queue are running in this slot. Calls on a retiring worker count too, so that the calls for
   * one key stay in order.
   */
  running = 0;
  filling = false;
  /** No worker starts here before this time. */
  restUntil = 0;
  /** Set when the slot has used up its restarts. */
  givenUp: Reason | undefined;
  budget: RestartBudget | undefined;
}

/** One worker of a pool, and what keeps it from being retired. */
export class PoolWorker {
  /** `leased`: it takes the calls of its lease, and none from the queue. */
  state: 'starting' | 'ready' | 'leased' | 'retiring' | 'gone' = 'starting';
  readonly child: Child;
  readonly started: Promise<void>;
  /** Resolves when the process and its socket are gone. */
  readonly ended: Promise<void>;
  /** The calls of broadcasts, which go before the queue's. */
  readonly direct: CallQueue<PoolCall<PoolWorker>> = new CallQueue();
  /** Calls whose callers are waiting. */
  running = 0;
  /** Those of them that are not part of a broadcast. */
  working = 0;
  /** With `holdStreams`: the calls that have returned a stream which is still open. */
  readonly streaming: Set<PoolCall<PoolWorker>> = new Set();
  /** Why it was taken out of service. */
  retiredFor: ExitReason | undefined;
  /** Calls that timed out or were aborted, and have not ended. */
  stuck = 0;
  calls = 0;
  /** Leases and broadcasts that are using it. */
  pins = 0;
  idleSince: number = now();
  /** How many errors wait for its stack. It is not ended before they have it. */
  #explaining = 0;
  #place: SocketPlace | undefined;
  #idleWaiters: (() => void)[] = [];
  #cancelDeadline: Cancel | undefined;
  #unwatch: Cancel | undefined;

  constructor(
    readonly slot: Slot,
    private readonly config: WorkerConfig,
    retries: number,
    watch: (worker: PoolWorker) => CallbackWatcher,
    onDeath: (worker: PoolWorker) => void,
    private readonly onKept: () => void,
  ) {
    const onGone = () => {
      const wasInService = this.isInService;
      this.state = 'gone';
      this.#cancelDeadline?.();
      this.#unwatch?.();
      if (wasInService) onDeath(this);
    };
    const advice = retries > 0 ? undefined : 'use the option "retries" for calls that are safe to repeat';
    const env = { ...config.commandLine.env, ...environmentOf(slot.id) };
    this.child = new Child(
      { ...config, commandLine: { ...config.commandLine, env } },
      {
        id: slot.id,
        advice,
        onGone,
        onActivity: () => this.#leaveIfFree(),
        callbacks: watch(this),
      },
    );
    this.started = drive(this.child.serve(this.#placeSocket(), false));
    this.ended = this.child.ended.then(() => this.#place?.giveUp()).catch(ignore);
  }

  /** A pool's sockets are temporary, so this never waits, and `#place` is set before the child can end. */
  *#placeSocket(): Steps<SocketPlace | undefined> {
    this.#place = yield* placeSocket(this.config.settings);
    return this.#place;
  }

  get isInService(): boolean {
    return this.state === 'ready' || this.state === 'leased';
  }

  /** Whether a reference or a stream that it gave out may still be used. */
  get referenced(): boolean {
    return this.child.connection.borrowed > 0;
  }

  get isKeptByReferences(): boolean {
    return this.state === 'retiring' && this.running === 0 && this.referenced;
  }

  /** An open stream takes no capacity, since its reader may call the pool. It still counts when a worker is chosen. */
  get load(): number {
    return this.running + this.child.connection.openStreams;
  }

  /** Whether it has reached the memory at which the pool recycles it. */
  get isDue(): boolean {
    return this.child.connection.isPeerDue;
  }

  /** Where its calls go. */
  get target(): Target {
    return this.child.connection.peer;
  }

  /** Whether it has nothing to do but to answer broadcasts. A socket or a server that it was handed is work. */
  get isIdle(): boolean {
    return this.state === 'ready' && this.working === 0 && !this.referenced && this.child.connection.lentHandles === 0;
  }

  /** Adds its stack to an error, if it can be asked for one, and then runs `then`. */
  explain(error: ForklineError, then: () => void): void {
    const { stacks } = this.child;
    if (!stacks) return then();
    this.#explaining++;
    void drive(stacks.explain(error)).then(() => {
      this.#explaining--;
      then();
      this.review();
    });
  }

  /** Resolves when no call is running. */
  async idle(): Promise<void> {
    if (this.running > 0) await new Promise<void>((resolve) => this.#idleWaiters.push(resolve));
  }

  /** Takes it out of service. It ends once nobody is using it. */
  retire(reason: ExitReason): void {
    if (this.state === 'gone') return;
    // A worker that was due anyway is now ended for its stuck call.
    if (!this.retiredFor || reason === 'timeout' || reason === 'abort') this.retiredFor = reason;
    this.state = 'retiring';
    this.#leaveIfFree();
  }

  /** Call when `running`, `stuck` or `pins` has changed. */
  review(): void {
    if (this.running === 0 && this.#idleWaiters.length > 0) for (const wake of this.#idleWaiters.splice(0)) wake();
    this.#leaveIfFree();
  }

  #leaveIfFree(): void {
    if (this.state !== 'retiring' || this.#explaining > 0) return;
    const { grace } = this.config.settings;
    this.#watchWhileStuck(grace);
    if (this.running > 0) return;
    if (this.referenced) this.onKept();
    if (this.stuck === 0) {
      if (this.pins > 0 || this.referenced || this.direct.size > 0) return;
      this.state = 'gone';
      // The pool's shutdown may already be stopping the child, with a `grace` of its own.
      if (this.child.state !== 'stopping') void drive(this.child.stop(grace, this.retiredFor ?? 'shutdown'));
    } else if (!this.referenced) this.#killIfStuck();
    // References to the worker are in use, so the stuck call gets `grace` to end before the worker is killed.
    else this.#cancelDeadline ??= after(grace, () => this.#killIfStuck(), { keepAlive: false });
  }

  /** A stuck call that spins would keep the other calls on its worker from ever ending. */
  #watchWhileStuck(grace: number): void {
    if (this.stuck > 0 && this.running > 0) {
      const options = { interval: PING_INTERVAL_MS, timeout: Math.max(grace, LEAST_PING_TIMEOUT_MS) };
      this.#unwatch ??= watchHealth(this.child.connection, options, () => this.#kill());
    } else {
      this.#unwatch?.();
      this.#unwatch = undefined;
    }
  }

  #killIfStuck(): void {
    this.#cancelDeadline = undefined;
    if (this.stuck > 0 && this.running === 0) this.#kill();
  }

  #kill(): void {
    this.state = 'gone';
    void this.child.kill(
      this.retiredFor ?? 'timeout',
      new ForklineError('ERR_TIMEOUT', 'a call on it timed out or was aborted, and did not end.'),
    );
  }
}
