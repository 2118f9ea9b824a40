import { bare } from '../base/options.js';
import { now } from '../base/time.js';

export interface RestartOptions {
  /** How many restarts are allowed within `within`. Default: 5. */
  max?: number;
  /** Milliseconds. Default: 60,000. */
  within?: number;
}

const FIRST_PAUSE_MS = 20;
const LONGEST_PAUSE_MS = 2000;

/** Decides whether a worker that has died starts again, and when. */
export class RestartBudget {
  readonly #max: number;
  readonly #within: number;
  #restarts: number[] = [];

  constructor(options: RestartOptions | true) {
    const { max = 5, within = 60_000 } = bare(options === true ? {} : options);
    this.#max = max;
    this.#within = within;
  }

  /**
   * Spends one restart and returns the pause before it, or undefined if none is left. After a failed start, old
   * restarts do not expire. Otherwise a source that fails slowly would be restarted for ever while its calls wait.
   */
  spend(startFailed = false): number | undefined {
    const moment = now();
    if (!startFailed) this.#restarts = this.#restarts.filter((time) => moment - time < this.#within);
    if (this.#restarts.length >= this.#max) return undefined;
    return backOff(this.#restarts.push(moment));
  }
}

/** The pause after this many failures in a row. */
export function backOff(failures: number): number {
  return Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (failures - 1));
}
