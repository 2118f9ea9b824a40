import type { AsyncResource } from 'node:async_hooks';
import { type Cancel, onAbort } from '../../base/cancel.js';
import { ForklineError } from '../../base/errors.js';
import { after } from '../../base/time.js';
import { EMPTY, type Parcel, type Receiver } from '../../wire/parcel.js';
import { withoutOwnFrames } from '../../wire/values/error-classes.js';
import { registry } from '../../wire/values/registry.js';
import { tellHandles } from '../../wire/values/sharing.js';
import type { Terms } from '../../wire/values/terms.js';
import { currentContext, currentTokens, inContext, type Tokens } from '../context.js';
import { describeCall, type Member } from '../member.js';
import type { Op } from '../messages.js';
import { calls, Observation } from './call-event.js';
import { describeWorker, type Traits } from './traits.js';

export interface CallOptions {
  /** Milliseconds after which the call rejects with `ERR_TIMEOUT`. In a pool, only running time counts. */
  timeout?: number;
  /** Rejects the call with the signal's reason. */
  signal?: AbortSignal;
  /** In a pool: calls with a higher priority leave the queue first. Default: 0. */
  priority?: number;
  /** In a pool: calls with the same key go to the same worker. */
  key?: string | number;
  /** Whether class instances in the arguments and the result travel as their data. Default: as for the worker. */
  copies?: boolean;
}

/** How a request differs from a plain call. */
export interface Manner extends Pick<Terms, 'copies' | 'syncLinks'> {
  /** Replaces the plain call of the member: a built-in operation's number, or the source of a function to run. */
  readonly operation?: number | string | undefined;
}

/** A pending call, as a connection sees it. The first outcome counts, and later ones are dropped. */
export interface Request {
  readonly op: Op;
  readonly member: Member;
  readonly parcel: Parcel;
  readonly tokens: Tokens;
  /** The caller's async context. Set if the call can cause any of the caller's code to run. */
  readonly context?: AsyncResource | undefined;
  readonly options: CallOptions | undefined;
  readonly manner?: Manner | undefined;
  /** The caller's stores, for the option `context`. */
  readonly stores?: Parcel | undefined;
  /** When it began to run. Set on the calls that `pool.workers()` lists. */
  since?: number | undefined;
  /** The caller is blocked, so the request is settled as soon as its reply is read, and never postponed. */
  readonly blocks?: boolean;
  readonly settled: boolean;
  /** Set by whoever holds the request. Called when the caller stops waiting. */
  onCancel: (() => void) | undefined;
  /** Set by a pool on a sync call. Called with the error that the caller is about to get for its timeout. */
  onTimeout?: ((error: ForklineError) => void) | undefined;
  /** Set by a pool on a batch. Called when the current async context waits for the batch. */
  onAwait?: (() => void) | undefined;
  /** Called when a pool has given the request to a worker, after `waited` milliseconds in its queue. */
  started?(pid: number, waited: number): void;
  /** Called before `resolve`, if the result has brought new references or streams. */
  received?(entries: readonly object[]): void;
  /** Called when the request's parcel has been written. */
  sent?(): void;
  /** Called when a sync callback has returned a promise. `watch` creates the promise that the caller gets. */
  promised?(watch: (call: Watchable) => Promise<unknown>): void;
  resolve(value: unknown): void;
  /** The callee threw, or the request was refused. */
  reject(error: unknown): void;
  /** The connection ended with the request under way, so it may or may not have run. */
  lose(error: unknown): void;
}

/** A call whose promise may or may not be awaited. */
export interface Watchable {
  readonly promise: Promise<unknown>;
  readonly settled: boolean;
}

/** Lets a caller wait for a reply without its event loop. */
export interface Waiter {
  /** The tokens for a call that is about to block. */
  tokensFor(tokens: Tokens): Tokens;
  /** Sends the request, and returns once it is settled or no longer blocks. */
  wait(request: Request, target: Target, timeout: number | undefined): void;
  /** Whether the peer is blocked in a sync call that this process has yet to answer. */
  readonly isAwaited: boolean;
}

/** Where a proxy's calls go: a connection, a worker, a pool. */
export interface Target {
  /** Names the object in logs and in diagnostics. */
  readonly label: string;
  /** The receiver whose limits and options apply when a call's arguments are serialized. */
  readonly receiver: Receiver;
  /** Set if its calls go to a child of this process. */
  readonly traits?: Traits | undefined;
  /** Settles the request sooner or later, and never throws. */
  send(request: Request): void;
  /** The target applies `timeout`, `priority` and `key` itself. */
  readonly schedules?: boolean;
  /** A failed call that nobody awaits must not end this process, since the failure is the peer's. */
  readonly quiet?: boolean;
  /** The target is a reference that a caller passed to the served code, which calls it as if it were local. */
  readonly isCallback?: boolean;
  /** Where another worker can call the object directly. */
  readonly address?: string | undefined;
  /** For a target that only forwards calls: the target that they currently go to. */
  readonly route?: Target | undefined;
  /** The target has closed permanently. */
  readonly closed?: boolean;
  /** Gives the promise that the caller gets, for a target that has to know whether it is awaited. */
  watch?(call: Watchable): Promise<unknown>;
  /** Its calls go to a child of this process, and nowhere else. */
  readonly isOwnChild?: boolean;
  /** Prepares the target for a sync call. Returns undefined unless replies come over a parent-child socket. */
  readonly waiter?: (() => Waiter | undefined) | undefined;
  /** The timeout of calls that have none of their own. */
  readonly timeout?: number;
  /** For a reference: called when the proxy is converted to a string or a number, which loses the object's value. */
  coerced?(): void;
  /** For a reference: its object can be iterated. */
  readonly isIterable?: boolean;
  /** Only a reference has this. */
  release?(): void;
}

/**
 * Capturing the caller's stack costs more than the rest of a call, so it is done for a member's first calls only. Later
 * errors get the async stack frames of the awaiting functions, which cost nothing until a call fails.
 */
const TRACED_CALLS = 64;

/** A request that settles a promise. */
export class Call implements Request {
  readonly promise: Promise<unknown>;
  readonly tokens: Tokens = currentTokens();
  settled = false;
  manner: Manner | undefined = undefined;
  stores: Parcel | undefined = undefined;
  since: number | undefined = undefined;
  onCancel: (() => void) | undefined = undefined;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #site: { stack?: string } | undefined;
  #cleanUps: Cancel[] | undefined;
  #observation: Observation | undefined;

  constructor(
    readonly op: Op,
    readonly member: Member,
    public parcel: Parcel,
    readonly options: CallOptions | undefined = undefined,
    public context: AsyncResource | undefined = contextFor(parcel),
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Sends the call. `entry` is the function that the user called: the frames above it are the caller's. */
  start(target: Target, entry?: (...args: never[]) => unknown): Promise<unknown> {
    if (entry && this.member.calls < TRACED_CALLS) {
      this.member.calls++;
      this.#site = {};
      Error.captureStackTrace(this.#site, entry);
    }
    if (entry && calls.hasSubscribers) {
      this.#observation = new Observation(target);
      this.context ??= currentContext();
    }
    tellHandles(this.parcel.links, 'hold');
    if (this.options) this.#watch(this.options, target);
    if (!this.settled) target.send(this);
    return this.promise;
  }

  started(pid: number, waited: number): void {
    this.#observation?.started(pid, waited);
  }

  /** Frees the serialized arguments. A parcel with links is kept, since it may be all that keeps a signal alive. */
  sent(): void {
    if (this.parcel.links.length === 0) this.parcel = EMPTY;
  }

  resolve(value: unknown): void {
    if (this.#settle(false)) this.#resolve(value);
  }

  reject(error: unknown): void {
    if (!this.#settle(true, error)) return;
    if (!(error instanceof Error)) this.#reject(error);
    else if (this.#site) this.#reject(appendFrames(error, this.#site));
    else this.#resolve(rethrow(error));
  }

  lose(error: unknown): void {
    this.reject(error);
  }

  #watch({ signal, timeout }: CallOptions, target: Target): void {
    const abort = (reason: unknown) => {
      // The reason belongs to the user and may fail many calls, so its stack stays as it is.
      if (this.#settle(true, reason)) this.#reject(reason);
      this.onCancel?.();
    };
    if (signal?.aborted) return abort(signal.reason);
    this.#cleanUps = signal ? [onAbort(signal, abort)] : [];
    if (timeout === undefined || target.schedules) return;
    const expire = () => {
      this.reject(timeoutError(this.member, timeout, target.traits));
      this.onCancel?.();
    };
    this.#cleanUps.push((target.traits?.debugger?.after ?? after)(timeout, expire));
  }

  #settle(failed: boolean, error?: unknown): boolean {
    if (this.settled) return false;
    this.settled = true;
    tellHandles(this.parcel.links, 'drop');
    if (this.#cleanUps) for (const cleanUp of this.#cleanUps) cleanUp();
    const observation = this.#observation;
    if (observation) inContext(this.context, () => observation.publish(this.member.name, failed, error));
    return true;
  }
}

/** Captures the async context only if the caller's code can run: a link, or a registered class's `decode`. */
export function contextFor(parcel: Parcel): AsyncResource | undefined {
  return parcel.links.length > 0 || registry.classByName.size > 0 ? currentContext() : undefined;
}

export function timeoutError(member: Member, timeout: number, worker?: Traits): ForklineError {
  const pid = worker?.pid;
  const advice = pid === undefined ? '' : `It was sent to worker ${describeWorker(worker as Traits)}. `;
  const message = `No answer to ${describeCall(member)} within ${timeout} ms. ${advice}Raise the timeout if the work takes longer.`;
  return new ForklineError('ERR_TIMEOUT', message, { method: member.name, ...(pid !== undefined && { pid }) });
}

async function rethrow(error: Error): Promise<never> {
  // Two microtasks let the caller's promise adopt this one, so that V8's async stack trace reaches whoever awaits it.
  await undefined;
  await undefined;
  const site = {};
  Error.captureStackTrace(site);
  throw appendFrames(error, site, /^\s+at async /);
}

export function appendFrames(error: Error, site: { stack?: unknown }, frame: RegExp = /^\s+at /): Error {
  if (typeof error.stack !== 'string' || typeof site.stack !== 'string') return error;
  const frames = (withoutOwnFrames(site.stack) as string).split('\n').filter((line) => frame.test(line));
  Reflect.set(error, 'stack', [error.stack, ...frames].join('\n'));
  return error;
}
