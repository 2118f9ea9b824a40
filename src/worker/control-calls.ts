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
 * The parent's own calls. They are not from the shared cache, so they differ from a user's methods of the same names.
 */
export const CONTROL: Record<keyof Control, Member> = {
  prepare: new Member(['prepare']),
  serve: new Member(['serve']),
  run: new Member(['run']),
  codeCache: new Member(['codeCache']),
  vitals: new Member(['vitals']),
  turn: new Member(['turn']),
  stop: new Member(['stop']),
};

interface Patience {
  timeout: number;
  /** A blocked parent cannot hear it. */
  signal?: AbortSignal | undefined;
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

  /** Tells the child to stop, unless it has been told. Waits until it has gone, or until `timeout`, when `onLate` runs. */
  *stop(grace: number, timeout: number, onLate: () => void): Steps<void> {
    const args = wrapArguments([grace]);
    const patience = { timeout, lateError: ignore, onInterrupt: onLate };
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
      // The source itself may have thrown a timeout.
      if (!(thrown instanceof ForklineError && thrown.code === 'ERR_TIMEOUT' && now() - start >= timeout)) throw thrown;
      onInterrupt();
      throw lateError();
    }
  }
}

async function within(
  { timeout, signal, lateError, onInterrupt }: Patience,
  answer: Promise<unknown>,
): Promise<unknown> {
  const interrupted = deferred<never>();
  const interrupt = (reason: unknown) => {
    interrupted.reject(reason);
    onInterrupt();
  };
  const cleanUps = [countDown(timeout, () => interrupt(lateError()))];
  if (signal?.aborted) interrupt(signal.reason);
  else if (signal) cleanUps.push(onAbort(signal, interrupt));
  try {
    return await Promise.race([interrupted.promise, answer]);
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}
