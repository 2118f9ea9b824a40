import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { BOOTING } from '../child/control.js';
import { ignore } from '../errors.js';
import { childEntry } from './entry.js';

/**
 * A child inherits the parent's preloaded scripts. If one of them starts a worker, so would every child, for ever.
 * There the start never happens, and the child gets on with its own, in case the script is awaiting it.
 */
export function interceptPreload(): Promise<never> | undefined {
  if (!process.env[BOOTING]) return undefined;
  if (isMainThread) createRequire(import.meta.url)(childEntry());
  return new Promise(ignore);
}
