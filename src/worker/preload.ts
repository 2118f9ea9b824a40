import { isMainThread } from 'node:worker_threads';
import { ignore } from '../base/errors.js';
import { requireFrom } from '../package/files.js';
import { BOOTING } from '../platform/inherited.js';

/**
 * A child inherits the parent's preloaded scripts, so a preload that starts a worker would recurse for ever. In a
 * booting child this returns a promise that never settles, and runs the child's entry in case the script awaits it.
 */
export function interceptPreload(): Promise<never> | undefined {
  if (!process.env[BOOTING]) return undefined;
  const [, entry] = process.argv;
  if (isMainThread && entry) requireFrom(entry)(entry);
  return new Promise(ignore);
}
