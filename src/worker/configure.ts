import { BOOTING } from '../platform/inherited.js';
import { changeDefaults, type Defaults } from './options.js';
import { keepSpares } from './spares.js';

/** Sets defaults for every later `spawn`, `run` and `pool`. Calls are merged, and `undefined` resets a default. */
export function configure(defaults: Defaults): void {
  const { spares = 0 } = changeDefaults(defaults);
  // A preloaded script also runs in every child, so without this check each spare would start spares of its own.
  if (!process.env[BOOTING]) keepSpares(spares);
}
