// The promise that a remote callback returns. Its caller is often a library that expects a plain value, or none.
import { ForklineError, ignore } from '../../base/errors.js';
import { warnOnce } from '../../base/warnings.js';

const ADVICE = 'A callback runs in another process. Pass it through sync(proxy), or move the code into evaluate().';

/** Shared by a callback's promise and the promises chained from it. */
interface Use {
  isAwaited: boolean;
  isCaught: boolean;
  onWait(): void;
}

/** A promise that reports when it is awaited. This works because `await` calls `then` on a subclass of `Promise`. */
class CallbackPromise<T> extends Promise<T> {
  declare use: Use | undefined;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Value = T, Recovered = never>(
    onValue?: ((value: T) => Value | PromiseLike<Value>) | null,
    onError?: ((reason: unknown) => Recovered | PromiseLike<Recovered>) | null,
  ): Promise<Value | Recovered> {
    const { use } = this;
    if (onValue && use) {
      use.isAwaited = true;
      use.onWait();
    }
    // An `EventTarget` or an emitter calls `then(undefined, onError)` to make a listener's rejection fatal. A
    // `ForklineError` is not the listener's fault, so it is kept from that handler.
    const isHost = !onValue && onError && use;
    const guarded = (reason: unknown) => (reason instanceof ForklineError ? undefined : onError?.(reason)) as Recovered;
    return withUse(super.then(onValue, isHost ? guarded : onError), use);
  }

  override catch<Recovered = never>(
    onError?: ((reason: unknown) => Recovered | PromiseLike<Recovered>) | null,
  ): Promise<T | Recovered> {
    if (this.use) this.use.isCaught = true;
    return withUse(super.then(undefined, onError), this.use);
  }

  [Symbol.toPrimitive](): never {
    throw new ForklineError('ERR_UNSUPPORTED', `A callback's promise was used as a string or a number. ${ADVICE}`);
  }

  toJSON(): never {
    return this[Symbol.toPrimitive]();
  }
}

interface Watcher {
  onWait(): void;
  /** Runs `task` once no call is under way that may yet await the promise. */
  whenIdle(task: () => void): void;
  /** The callback was never called, since its arguments could not be sent. */
  isRefused: boolean;
}

export function callbackPromise<T>(promise: Promise<T>, { onWait, whenIdle, isRefused }: Watcher): Promise<T> {
  const use: Use = { isAwaited: false, isCaught: false, onWait };
  const warnUnlessAwaited = (message: string): void => {
    if (!use.isAwaited) whenIdle(() => use.isAwaited || warnOnce(message));
  };
  const made = new CallbackPromise<T>((resolve, reject) =>
    promise.then(
      (value) => {
        resolve(value);
        if (typeof value !== 'boolean') return;
        warnUnlessAwaited(`A callback gave a boolean that nobody awaited, so its promise counted as true. ${ADVICE}`);
      },
      (error) => {
        reject(error);
        if (isRefused && !use.isCaught) warnUnlessAwaited(`A callback was not called. ${error.message}`);
      },
    ),
  );
  made.catch(ignore);
  return withUse(made, use);
}

function withUse<T>(promise: Promise<T>, use: Use | undefined): Promise<T> {
  return Object.defineProperty(promise, 'use', { value: use });
}
