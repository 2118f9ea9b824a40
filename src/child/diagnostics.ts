// The options `diagnostics` and `inspect`, in a child.
import { ForklineError, messageOf } from '../base/errors.js';
import { warnOnce } from '../base/warnings.js';
import { closeDebugger, openDebugger } from '../platform/node/debugger-port.js';
import { hasInspector } from '../platform/node/inspector.js';
import { startStackThread } from '../platform/node/stack-thread.js';
import { onProcessEnd } from '../platform/process-end.js';

const NO_INSPECTOR = 'the child has no inspector, as under the permission model before Node 24.12';

export function answerForStacks(hasThreads: boolean): void {
  const giveUp = (why: unknown) =>
    warnOnce(`The option "diagnostics" gives no stacks here, because ${messageOf(why)}.`);
  try {
    // Without an inspector, the thread's attempt to connect would abort the process.
    if (process.permission && !hasInspector()) giveUp(NO_INSPECTOR);
    else startStackThread(hasThreads, giveUp);
  } catch (error) {
    giveUp(error);
  }
}

/** Returns the debugger's port. */
export function acceptDebuggers(): number {
  if (!hasInspector()) throw new ForklineError('ERR_UNSUPPORTED', `The option "inspect" cannot work: ${NO_INSPECTOR}.`);
  onProcessEnd(closeDebugger);
  return openDebugger();
}
