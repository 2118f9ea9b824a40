import { ForklineError } from '../../base/errors.js';

export function notOnWindows(what: string, advice: string): ForklineError {
  return new ForklineError('ERR_UNSUPPORTED', `${what} does not work on Windows. ${advice}, or use WSL.`);
}
