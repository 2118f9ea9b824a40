import { BOOTING } from '../platform/inherited.js';
import { changeDefaults, type Defaults } from './options.js';
import { keepSpares } from './spares.js';

/** Sets defaults for every later `spawn`, `run` and `pool`. Calls add up, and `undefined` takes a default back. */
export function configure(defaults: Defaults): void {
  const { spares = 0 } = changeDefaults(defaults);
  // A preloaded script runs in every child too, where spares would have spares.
  if (!process.env[BOOTING]) keepSpares(spares);
}
