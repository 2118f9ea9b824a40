import { ignore } from '../../base/errors.js';
import type { ProcessTable, ServerMarks } from '../types.js';
import { notOnWindows } from './unsupported.js';

export const windowsProcessTable: ProcessTable = {
  workers() {
    throw notOnWindows('"forkline ps"', 'Look in the Task Manager');
  },
};

/** No signal can ask a process to end in good order here. */
function refuse(): never {
  throw notOnWindows('"forkline stop"', "Press Ctrl+C in the server's console");
}

export const windowsServerMarks: ServerMarks = {
  mark: ignore,
  identityOf: () => undefined,
  find: refuse,
  sharesNetwork: refuse,
  stop: refuse,
};
