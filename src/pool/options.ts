import { ForklineError } from '../base/errors.js';
import { bare, boolean, either, group, integer, milliseconds, type Rules, unlimited } from '../base/options.js';
import { noSocket, type SpawnOptions, spawnRules } from '../worker/options.js';

interface Tuning {
  /** A fixed number of workers, in place of `min` and `max`. */
  size?: number;
  /** Default: 1. */
  min?: number;
  /** Default: `os.availableParallelism()`. */
  max?: number;
  /** Milliseconds after which an idle worker above `min` is shut down. Default: 30,000. */
  idleTimeout?: number;
  /** Calls at once in each worker. Default: 1. */
  concurrency?: number;
  /** How many calls may wait. Past it a call rejects with `ERR_QUEUE_FULL`. Default: no limit. */
  maxQueue?: number;
  /** Milliseconds that a call may run. Past it the call rejects and its worker is replaced. Default: no limit. */
  timeout?: number;
  /** A stream in a result keeps its call's place until it ends, and `timeout` bounds each of its steps. Default: off. */
  holdStreams?: boolean;
  /** How often a call whose worker died is sent again. Default: 0. */
  retries?: number;
  /** Replaces a worker between calls, after this many calls or once its heap or its resident memory is this large. */
  recycle?: { calls?: number; heapMb?: number; rssMb?: number };
}

export interface PoolOptions<T = unknown> extends Omit<SpawnOptions<T>, 'socket'>, Tuning {
  /** `false` gives the workers no sockets. */
  socket?: false;
}

export type Policy = Required<Omit<Tuning, 'size' | 'recycle'>> & { maxCalls: number; recycles: boolean };

export const sizeRule: Rules<Tuning>['size'] = integer(1, 4096);

export const poolRules: Rules<PoolOptions> = {
  ...spawnRules,
  socket: {
    ...noSocket,
    expected: 'false or left out, since workers cannot share a path. To have one, serve(pool.object)',
  },
  size: sizeRule,
  min: integer(0, 4096),
  max: sizeRule,
  idleTimeout: milliseconds,
  concurrency: integer(1),
  maxQueue: either(integer(0), unlimited),
  timeout: milliseconds,
  holdStreams: boolean,
  retries: integer(0),
  recycle: group({ calls: integer(1), heapMb: integer(1), rssMb: integer(1) }),
};

/** Splits checked options into the pool's own, with their defaults, and those of its workers. */
export function splitOptions(caller: string, options: PoolOptions): [Policy, SpawnOptions] {
  const {
    size,
    min,
    max,
    idleTimeout,
    concurrency,
    maxQueue,
    timeout,
    holdStreams,
    retries,
    recycle,
    ...workerOptions
  } = options;
  if (size !== undefined && (min ?? max) !== undefined) {
    throw new ForklineError('ERR_INVALID_OPTION', `${caller} takes "size", or "min" and "max", and not both.`);
  }
  const least = size ?? min ?? 1;
  const most = size ?? max ?? Math.max(least, process.getBuiltinModule('node:os').availableParallelism());
  if (least > most) {
    throw new ForklineError(
      'ERR_INVALID_OPTION',
      `The option "min" of ${caller}, ${least}, must not be above "max", ${most}.`,
    );
  }
  const policy: Policy = {
    min: least,
    max: most,
    idleTimeout: idleTimeout ?? 30_000,
    concurrency: concurrency ?? 1,
    maxQueue: maxQueue ?? Infinity,
    timeout: timeout ?? Infinity,
    holdStreams: holdStreams ?? false,
    retries: retries ?? 0,
    maxCalls: recycle?.calls ?? Infinity,
    recycles: recycle !== undefined,
  };
  return [policy, bare(workerOptions)];
}

/** What a worker's environment says about its place in the pool. `id` counts from 1. */
export function environmentOf(id: number): Record<string, string> {
  return { FORKLINE_WORKER_ID: String(id) };
}

/** Names a pool in a message, after "a" or "the". */
export function describePool(name: string | undefined): string {
  return name === undefined ? 'pool' : `pool "${name}"`;
}
