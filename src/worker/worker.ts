import type { Readable } from 'node:stream';
import type { ExitStatus } from '../platform/types.js';
import { because, type Reason } from '../rpc/reason.js';
import type { Remote } from '../rpc/types/remote.js';

/** An object in a process of its own. */
export interface Worker<T = unknown, Dumped = never> extends AsyncDisposable {
  /** The proxy for the served object. It has no methods of its own, so none can collide with yours. */
  readonly object: Remote<T, Dumped>;
  readonly pid: number;
  /** The process's title in `ps`. */
  readonly psname: string;
  /** The path of its socket. Empty with `socket: false`. */
  readonly socket: string;
  /** The address for `connect`. Empty with `socket: false`. */
  readonly uri: string;
  /** The child's output, with `stdio: 'pipe'`. */
  readonly stdout: Readable | undefined;
  readonly stderr: Readable | undefined;
  /** How it ended. Undefined until then. */
  readonly status: ExitStatus | undefined;
  /** Whether `shutdown` has been called. */
  readonly isShutdown: boolean;
  /** Resolves when it has ended, and keeps this process running until then. */
  wait(): Promise<ExitStatus>;
  /** With the option `diagnostics`: resolves to the text of the child's JavaScript stack, even while the child spins. */
  stack(): Promise<string>;
  /**
   * Refuses new calls, finishes those under way, and runs the object's dispose method and the child's exit hooks. After
   * `grace` milliseconds the child is killed. Resolves once it has been reaped.
   */
  shutdown(options?: { grace?: number }): Promise<ExitStatus>;
}

export function shutDown(name?: string): Reason {
  const worker = name === undefined ? 'The worker' : `The worker "${name}"`;
  return because('ERR_SHUT_DOWN', `${worker} has been shut down. Start another to make more calls.`);
}
