import { shared } from './shared-state.js';
import { now } from './time.js';

const names = shared('unique', () => ({ count: 0 }));

/** A name that is unique among this process and its peers. Avoids `Math.random`, which the application may mock. */
export function uniqueName(): string {
  return `${process.pid}.${Math.round(now() * 1e6).toString(36)}.${++names.count}`;
}
