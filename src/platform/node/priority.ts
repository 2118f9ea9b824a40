import { ForklineError, messageOf } from '../../base/errors.js';

/** Sets this process's priority, for the option `nice`. */
export function setPriority(priority: number): void {
  try {
    process.getBuiltinModule('node:os').setPriority(priority);
  } catch (cause) {
    const message = `The option "nice" cannot be applied: ${messageOf(cause)}. Only a privileged user can make it negative.`;
    throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
  }
}
