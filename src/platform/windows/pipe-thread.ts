// On Windows only an event loop can use a child's pipes, so a thread owns them. The caller's thread can then block.
import type { Worker } from 'node:worker_threads';
import { ForklineError, messageOf } from '../../base/errors.js';
import { type Order, pumpForEver } from './pump.js';
import { Ring } from './ring.js';

let thread: Worker | undefined;

/** The thread starts with the first order, and serves all the children of its caller's thread. */
export function orderFromThread(order: Order): void {
  const ports = [...order.channels, order.start].flatMap((part) => part?.port ?? []);
  (thread ??= startThread()).postMessage(order, ports);
}

function startThread(): Worker {
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  // With no flags and no environment, the thread runs none of the program's preloaded scripts.
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true, name: 'forkline-pipes' };
  try {
    const started = new Worker(`(${pumpForEver})(${Ring})`, options);
    started.unref();
    return started;
  } catch (cause) {
    const message = `On Windows, forkline needs a thread, and cannot start one: ${messageOf(cause)}. Under the permission model, add --allow-worker.`;
    throw new ForklineError('ERR_UNSUPPORTED', message, { cause });
  }
}
