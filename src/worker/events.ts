import { type Channel, channel } from 'node:diagnostics_channel';
import { debuglog } from 'node:util';
import type { ExitReason } from '../base/errors.js';
import type { ExitStatus } from '../platform/types.js';

/** What `forkline:start` publishes when a worker is ready. */
export interface StartEvent {
  pid: number;
  psname: string;
  /** On Windows, without its secret. */
  uri: string | undefined;
  /** The option `name`. */
  name?: string;
}

/** What `forkline:exit` publishes when a child has ended. */
export interface ExitEvent extends ExitStatus {
  pid: number;
  /** The option `name`. */
  name?: string;
}

/** The second argument of `onExit`. */
export interface ExitInfo {
  pid: number;
  /** In a pool: the number of the worker's slot, counted from 1. */
  id: number | undefined;
  reason: ExitReason;
}

export const starts: Channel = channel('forkline:start');
export const exits: Channel = channel('forkline:exit');

const log = debuglog('forkline');

export function trace(debug: boolean, message: string): void {
  if (log.enabled) log('%s', message);
  else if (debug) process.stderr.write(`FORKLINE ${process.pid}: ${message}\n`);
}
