import { isMainThread } from 'node:worker_threads';
import { ignore } from '../base/errors.js';
import { requireFrom } from '../package/files.js';
import { BOOTING } from '../platform/inherited.js';

/**
 * A child inherits the parent's preloaded scripts. If one of them starts a worker, so would every child, for ever.
 * There the start never happens, and the child gets on with its own, in case the script is awaiting it.
 */
export function interceptPreload(): Promise<never> | undefined {
  if (!process.env[BOOTING]) return undefined;
  const [, entry] = process.argv;
  if (isMainThread && entry) requireFrom(entry)(entry);
  return new Promise(ignore);
}
