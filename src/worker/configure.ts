import { changeDefaults, type Defaults } from './options.js';

/** Sets defaults for every later `spawn`, `run` and `pool`. Calls add up, and `undefined` takes a default back. */
export function configure(defaults: Defaults): void {
  changeDefaults(defaults);
}
