import { runInThisContext } from 'node:vm';
import { shared } from './shared-state.js';

const MAX_REMEMBERED = 1000;

const state = shared('warnings', () => ({
  given: new Set(),
}));

export function warn(message: string, cause?: unknown): void {
  // `emitWarning` accepts only an `Error` of the main realm, and Jest runs this code in another realm.
  const MainError: ErrorConstructor = runInThisContext('Error');
  const warning = new MainError(message, cause === undefined ? undefined : { cause });
  Object.defineProperty(warning, 'name', { value: 'ForklineWarning', writable: true, configurable: true });
  process.emitWarning(warning);
}

/** For a mistake that a program repeats. Each message is given once, however many workers meet it. */
export function warnOnce(message: string): void {
  if (state.given.has(message) || state.given.size >= MAX_REMEMBERED) return;
  state.given.add(message);
  (state.forward ?? warn)(message);
}

/** A child forwards `warnOnce` messages to its parent, because the parent's code is what has to change. */
export function forwardWarnings(forward: (message: string) => void): void {
  state.forward = forward;
}
