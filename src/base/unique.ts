import { shared } from './shared-state.js';
import { now } from './time.js';

const names = shared('unique', () => ({ count: 0 }));

/**
 * A name that nothing else has, in this process or its peers. `Math.random` is the application's, and may be stubbed.
 */
export function uniqueName(): string {
  return `${process.pid}.${Math.round(now() * 1e6).toString(36)}.${++names.count}`;
}
