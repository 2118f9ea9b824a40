import { type ErrorCode, ForklineError, messageOf } from '../../base/errors.js';
import { Overflow } from './writer.js';

/** A well-formed value that this process cannot create. It fails one call; a malformed node ends the connection. */
export class DecodeFailure {
  readonly #isFailure = true;

  constructor(readonly error: unknown) {}

  /** Unlike `instanceof`, this runs no trap of a proxy. */
  static is(value: unknown): value is DecodeFailure {
    return typeof value === 'object' && value !== null && #isFailure in value;
  }
}

/** Thrown at a value that cannot be sent. Each container adds its step to the path on the way out. */
export class Refusal {
  readonly #steps: string[] = [];

  constructor(
    /** What the value is, as in "a WeakMap". */
    readonly what: string,
    readonly advice: string,
    readonly code: ErrorCode = 'ERR_UNSENDABLE',
    readonly cause?: unknown,
  ) {}

  /** Anything else that is thrown while a value is read came from the user's getter or `encode`. */
  static from(thrown: unknown): Refusal {
    if (thrown instanceof Refusal) return thrown;
    const what = `a value that threw "${messageOf(thrown)}" when it was read`;
    return new Refusal(what, 'Send plain data in its place', 'ERR_UNSENDABLE', thrown);
  }

  /** Adds `key` to the error's path, and returns what the container should rethrow. */
  static at(thrown: unknown, key: string | number): Refusal | Overflow {
    if (typeof key === 'number') return Refusal.within(thrown, `[${key}]`);
    return Refusal.within(thrown, /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`);
  }

  static within(thrown: unknown, step: string): Refusal | Overflow {
    if (thrown instanceof Overflow) return thrown;
    const refusal = Refusal.from(thrown);
    refusal.#steps.push(step);
    return refusal;
  }

  toError(root: string): ForklineError {
    const steps = this.#steps.toReversed();
    const path = steps.length > 12 ? `${steps.slice(0, 12).join('')}...` : steps.join('');
    const message = `Cannot send ${root}${path}: it is ${this.what}. ${this.advice}.`;
    return new ForklineError(this.code, message, { cause: this.cause });
  }
}
