import { shared } from './shared-state.js';

/** Why forkline itself failed a call. `docs/errors.md` explains each code. */
export type ErrorCode =
  | 'ERR_WORKER_EXITED'
  | 'ERR_SHUT_DOWN'
  | 'ERR_DISCONNECTED'
  | 'ERR_RELEASED'
  | 'ERR_TIMEOUT'
  | 'ERR_QUEUE_FULL'
  | 'ERR_LIMIT'
  | 'ERR_UNSENDABLE'
  | 'ERR_NO_SUCH_MEMBER'
  | 'ERR_INVALID_OPTION'
  | 'ERR_DENIED'
  | 'ERR_PROTOCOL'
  | 'ERR_STORAGE'
  | 'ERR_NO_QUORUM'
  | 'ERR_NAME_TAKEN'
  | 'ERR_UNSUPPORTED'
  | 'ERR_DEADLOCK'
  | 'ERR_NO_SUCH_JOB'
  | 'ERR_CANCELLED';

/** Why a child ended. `docs/production.md` explains each reason. */
export type ExitReason =
  'shutdown' | 'idle' | 'recycle' | 'reload' | 'timeout' | 'abort' | 'health' | 'rss' | 'heap' | 'crash';

type Details = { cause?: unknown } & Pick<LibraryError, 'pid' | 'exitCode' | 'signal' | 'method' | 'reason'>;

const brand = Symbol.for('forkline.error');

class LibraryError extends Error {
  readonly code: ErrorCode;
  /** The worker that ended, or on which the call timed out. */
  declare readonly pid?: number;
  /** With `ERR_WORKER_EXITED`: its exit code, or `null` if a signal ended it. */
  declare readonly exitCode?: number | null;
  /** With `ERR_WORKER_EXITED`: the signal that ended it, or `null`. */
  declare readonly signal?: string | null;
  /** The member that the failed call was for, such as `users.find`. */
  declare readonly method?: string;
  /** Why the worker ended, or is being ended. */
  declare readonly reason?: ExitReason;
  /** With the option `diagnostics`: where the worker was at a timeout or a failed health check. */
  declare readonly workerStack?: string;

  constructor(code: ErrorCode, message: string, { cause, ...fields }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, fields);
  }

  static {
    Object.defineProperties(this.prototype, {
      name: { value: 'ForklineError', writable: true, configurable: true },
      [brand]: { value: true },
    });
    // The bundler renames a class that refers to itself, and an error's class travels by name.
    Object.defineProperty(this, 'name', { value: 'ForklineError' });
    // A process may also load an earlier release with its own class, so `instanceof` checks the brand.
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: unknown, value: unknown): boolean {
        if (this !== LibraryError) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && brand in value;
      },
    });
  }
}

/** An error raised by the library, as opposed to one thrown by the served object. */
export const ForklineError: typeof LibraryError = shared('ForklineError', () => LibraryError) as typeof LibraryError;
export type ForklineError = LibraryError;

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return 'an unprintable value';
  }
}

/** The error for bytes that no forkline peer would send. */
export function protocolError(what: string, cause?: unknown): ForklineError {
  const message = `The peer sent ${what}. Check that both ends are forkline and that nothing else writes to the socket.`;
  return new ForklineError('ERR_PROTOCOL', message, { cause });
}

/** For a failure that needs no handling, because another path reports it. */
export function ignore(): void {}

/** An error cut down to what fits in the smallest message. */
export function outline(thrown: unknown): Error {
  const error = new Error(messageOf(thrown).slice(0, 400));
  for (const key of ['name', 'code', 'stack']) {
    try {
      const field: unknown = Reflect.get(Object(thrown), key);
      if (typeof field === 'string') Reflect.set(error, key, field.slice(0, key === 'stack' ? 700 : 50));
    } catch {
      // If a getter throws, only that field is left out.
    }
  }
  return error;
}
