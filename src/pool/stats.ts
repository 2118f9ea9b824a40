import type { RecordableHistogram } from 'node:perf_hooks';

/** Milliseconds. All are 0 until there has been a call. */
export interface Timing {
  mean: number;
  p50: number;
  p90: number;
  p99: number;
  max: number;
}

export interface PoolStats {
  /** Workers that are starting or take calls. */
  workers: number;
  /** Of those, the ones with a call under way or a lease. */
  busy: number;
  /** Calls that wait for a worker. A batch of `map` counts as one. */
  queued: number;
  /** Calls, and items of `map`, that returned. */
  completed: number;
  /** Those that were accepted and then threw, timed out, were aborted or lost their worker. */
  failed: number;
  /** Workers that died, or were killed over a call that did not end. */
  restarts: number;
  /** Starts that failed. A process warning has the error. */
  failedStarts?: number;
  /** Workers that take no more calls, and are kept alive by references that they gave out. */
  retired?: number;
  /** Time in the queue. */
  waitTime: Timing;
  /** Time in a worker. */
  runTime: Timing;
}

/** The counts and histograms behind `stats()`. */
export class Counters {
  completed = 0;
  failed = 0;
  restarts = 0;
  failedStarts = 0;
  readonly waitTime: Durations = new Durations();
  readonly runTime: Durations = new Durations();
}

/** Node takes milliseconds to load its histograms, so a short program's durations wait in a list. */
const MAX_LISTED = 256;

export class Durations {
  /** In microseconds, since a histogram holds whole numbers from 1. */
  readonly #listed: number[] = [];
  #histogram: RecordableHistogram | undefined;

  record(ms: number): void {
    const microseconds = Math.max(1, Math.round(ms * 1000));
    if (this.#histogram) this.#histogram.record(microseconds);
    else if (this.#listed.push(microseconds) === MAX_LISTED) this.#startHistogram();
  }

  #startHistogram(): RecordableHistogram {
    const histogram = process.getBuiltinModule('node:perf_hooks').createHistogram();
    for (const microseconds of this.#listed.splice(0)) histogram.record(microseconds);
    return (this.#histogram = histogram);
  }

  summary(): Timing {
    const histogram = this.#histogram ?? this.#startHistogram();
    const ms = (microseconds: number) => (histogram.count === 0 ? 0 : microseconds / 1000);
    const percentile = (rank: number) => ms(histogram.percentile(rank));
    return {
      mean: ms(histogram.mean),
      p50: percentile(50),
      p90: percentile(90),
      p99: percentile(99),
      max: ms(histogram.max),
    };
  }
}
