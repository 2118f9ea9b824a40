import type { AsyncResource } from 'node:async_hooks';
import { type Deferred, deferred } from '../../base/promises.js';
import type { Parcel } from '../../wire/parcel.js';
import { tellHandles } from '../../wire/values/sharing.js';
import {
  appendFrames,
  type CallOptions,
  contextFor,
  type Manner,
  type Request,
  type Target,
  type Waiter,
  type Watchable,
} from '../calls/call.js';
import { calls, Observation } from '../calls/call-event.js';
import { currentTokens, type Tokens } from '../context.js';
import type { Member } from '../member.js';
import type { Op } from '../messages.js';

/** A connection sets `onCancel` only on a request that has options, so a sync call has empty ones. */
const NO_OPTIONS: CallOptions = Object.create(null);

/** A request whose caller is blocked until it is settled. */
export class SyncCall implements Request {
  readonly options: CallOptions = NO_OPTIONS;
  readonly context: AsyncResource | undefined;
  tokens: Tokens;
  stores: Parcel | undefined = undefined;
  #observation: Observation | undefined;
  blocks = true;
  settled = false;
  onCancel: (() => void) | undefined = undefined;
  onTimeout: Request['onTimeout'] = undefined;
  #failed = false;
  #outcome: unknown;
  /** Set if a callback has answered with a promise. */
  #later: Deferred<unknown> | undefined;

  constructor(
    readonly op: Op,
    readonly member: Member,
    readonly parcel: Parcel,
    readonly manner: Manner | undefined,
    /** Turns the reply into the result, or throws. */
    private readonly convert?: (reply: never) => unknown,
  ) {
    this.context = contextFor(parcel);
  }

  /** Sends the call, and returns its result or throws. With `isObserved`, it is published on `forkline:call`. */
  run(target: Target, waiter: Waiter, timeout: number | undefined, isObserved = false): unknown {
    if (isObserved && calls.hasSubscribers) this.#observation = new Observation(target);
    this.tokens = waiter.tokensFor(currentTokens());
    try {
      waiter.wait(this, target, timeout);
    } finally {
      tellHandles(this.parcel.links, 'abandon');
    }
    let failed = this.#failed;
    let outcome = this.#outcome;
    try {
      if (!failed && this.convert && !this.#later) outcome = this.convert(outcome as never);
    } catch (thrown) {
      [failed, outcome] = [true, thrown];
    }
    this.#observation?.publish(this.member.name, failed, failed ? outcome : undefined);
    if (!failed) return outcome;
    if (!(outcome instanceof Error)) throw outcome;
    const site = {};
    Error.captureStackTrace(site, this.run);
    throw appendFrames(outcome, site);
  }

  started(pid: number, waited: number): void {
    this.#observation?.started(pid, waited);
  }

  promised(watch: (call: Watchable) => Promise<unknown>): void {
    if (this.settled) return;
    this.#later = deferred();
    this.blocks = false;
    const isSettled = () => this.settled;
    const promise = this.#later.promise.then(this.convert as (reply: unknown) => unknown);
    this.#outcome = watch({
      promise,
      get settled() {
        return isSettled();
      },
    });
  }

  resolve(value: unknown): void {
    this.#settle(false, value);
  }

  reject(error: unknown): void {
    this.#settle(true, error);
  }

  lose(error: unknown): void {
    this.#settle(true, error);
  }

  #settle(failed: boolean, outcome: unknown): void {
    if (this.settled) return;
    this.settled = true;
    if (this.#later) return failed ? this.#later.reject(outcome) : this.#later.resolve(outcome);
    this.#failed = failed;
    this.#outcome = outcome;
  }
}
