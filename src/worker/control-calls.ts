import type { AsyncResource } from 'node:async_hooks';
import { onAbort } from '../base/cancel.js';
import { ForklineError, ignore } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { countDown, now } from '../base/time.js';
import type { Control } from '../child/control.js';
import { Call, type Waiter } from '../rpc/calls/call.js';
import type { Connection } from '../rpc/connection.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { SyncCall } from '../rpc/sync/sync-call.js';
import { type Parcel, wrapArguments } from '../wire/parcel.js';
import { type Steps, wait } from './steps.js';

/**
 * The members for the parent's control calls. They bypass the shared `Member` cache, so that they can be told by
 * identity from a user's methods of the same names.
 */
export const CONTROL: Record<keyof Control, Member> = {
  prepare: new Member(['prepare']),
  serve: new Member(['serve']),
  enter: new Member(['enter']),
  run: new Member(['run']),
  codeCache: new Member(['codeCache']),
  vitals: new Member(['vitals']),
  turn: new Member(['turn']),
  stop: new Member(['stop']),
};

interface Patience {
  timeout: number;
  /** Ignored when the parent is blocked, since the signal cannot abort then. */
  signal: AbortSignal | undefined;
  /** Counts the time. Default: `countDown`. */
  timer?: typeof countDown | undefined;
  lateError(): unknown;
  /** Runs when the time is up or the signal aborts, before the wait fails. */
  onInterrupt(): void;
}

/** The calls with which a parent starts and stops one child. */
export class ControlCalls {
  #stopping: Promise<unknown> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: AsyncResource,
  ) {}

  call(verb: keyof Control, args: Parcel): Promise<unknown> {
    return new Call(Type.Call, CONTROL[verb], args, undefined, this.context).start(this.connection.control);
  }

  /** Makes a call, and waits for its answer. */
  ask(verb: keyof Control, args: Parcel, patience: Patience): Steps<unknown> {
    return wait({
      async: () => within(patience, this.call(verb, args)),
      sync: () => this.#callSync(verb, args, patience),
    });
  }

  /** Tells the child to stop, and waits until it has gone. If `timeout` passes first, `onLate` runs. */
  *stop(grace: number, timeout: number, onLate: () => void): Steps<void> {
    const args = wrapArguments([grace]);
    const patience = { timeout, signal: undefined, timer: countDown, lateError: ignore, onInterrupt: onLate };
    const tell = () => {
      this.#stopping ??= this.call('stop', args);
      this.connection.flush();
      return this.#stopping;
    };
    try {
      yield* wait({ async: () => within(patience, tell()), sync: () => this.#callSync('stop', args, patience) });
    } catch {
      // The call is never answered. It fails once the child has gone, or its time is up.
    }
  }

  #callSync(verb: keyof Control, args: Parcel, { timeout, lateError, onInterrupt }: Patience): unknown {
    const { control, waiter } = this.connection;
    const start = now();
    try {
      return new SyncCall(Type.Call, CONTROL[verb], args, undefined).run(control, waiter as Waiter, timeout);
    } catch (thrown) {
      // The source itself may have thrown an `ERR_TIMEOUT`, so the elapsed time is checked too.
      if (!(thrown instanceof ForklineError && thrown.code === 'ERR_TIMEOUT' && now() - start >= timeout)) throw thrown;
      onInterrupt();
      throw lateError();
    }
  }
}

async function within(
  { timeout, signal, lateError, onInterrupt, timer = countDown }: Patience,
  answer: Promise<unknown>,
): Promise<unknown> {
  const interrupted = deferred<never>();
  const interrupt = (reason: unknown) => {
    interrupted.reject(reason);
    onInterrupt();
  };
  const cleanUps = [timer(timeout, () => interrupt(lateError()))];
  if (signal?.aborted) interrupt(signal.reason);
  else if (signal) cleanUps.push(onAbort(signal, interrupt));
  try {
    return await Promise.race([interrupted.promise, answer]);
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}
