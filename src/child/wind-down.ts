// A child that ends in good order ends as a Node program does: writes under way finish, and `beforeExit` fires until its
// listeners start nothing more. Unlike a program, it does not wait for the timers and servers that were open before.
import { nextTick, now, pause, turn } from '../base/time.js';
import { hasRequests } from '../platform/node/exit.js';
import { StartedWork } from '../platform/node/started-work.js';

const POLL_MS = 2;
const never = () => false;

/**
 * Resolves when all is done or at the time `until`, to a function that tells whether anything is still unfinished. Rejects
 * with what a listener throws.
 */
export async function windDown(until: number): Promise<() => boolean> {
  if (process.listenerCount('beforeExit') === 0) return (await quiet(hasRequests, until)) ? never : hasRequests;
  // A write that is stuck must leave the listeners most of the time.
  await quiet(hasRequests, now() + (until - now()) / 4);
  const work = new StartedWork();
  let promises = 0;
  const isBusy = () => promises > 0 || hasRequests() || work.isPending;
  try {
    for (let hasStartedWork = true; hasStartedWork; ) {
      const wasWriting = hasRequests();
      // Node ignores a listener's promise. It is awaited here, since it may wait for a connection that was open before.
      for (const listener of process.rawListeners('beforeExit')) {
        const result: unknown = work.run(() => listener.call(process, process.exitCode ?? 0));
        if (!(result instanceof Promise)) continue;
        promises++;
        void result.finally(() => promises--);
      }
      await new Promise<void>((resolve) => nextTick(resolve));
      hasStartedWork = work.isPending || (!wasWriting && hasRequests());
      if (!(await quiet(isBusy, until)) || (hasStartedWork && now() >= until)) return isBusy;
    }
    return never;
  } finally {
    work.close();
  }
}

async function quiet(isBusy: () => boolean, until: number): Promise<boolean> {
  for (await turn(); isBusy(); await pause(POLL_MS)) if (now() >= until) return false;
  return true;
}
