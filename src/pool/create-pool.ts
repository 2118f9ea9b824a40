import type { CopiedOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { interceptPreload } from '../worker/preload.js';
import type { ModuleSource, ObjectSource, WithArgs } from '../worker/spawn.js';
import { openingFor } from './open.js';
import type { Options } from './pool.js';
import type { Pool } from './types.js';
import { WorkerPool } from './worker-pool.js';

type Created<T, Dumped, Copies> = Pool<T, CopiedOf<T, Dumped, Copies>> & {
  /** Resolves when the first worker is ready, or at once with `min: 0`. Rejects as `pool` would. */
  readonly ready: Promise<void>;
};

/** As `pool`, but it returns the pool at once. Calls wait for the start, and `min: 0` starts nothing before a call. */
export function createPool<T, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  factory: () => T | PromiseLike<T>,
  options?: Options<NoInfer<T>, Dumped, Copies> & { args?: readonly [] },
): Created<T, Dumped, Copies>;
export function createPool<
  T,
  Args extends unknown[] = never[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: Options<NoInfer<T>, Dumped, Copies> & { args: readonly [...Args] },
): Created<T, Dumped, Copies>;
export function createPool<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Created<T, Dumped, Copies>;
// This overload follows those for functions: TypeScript types an unannotated parameter by the first overload it tries.
export function createPool<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Created<T, Dumped, Copies>;
export function createPool<T = unknown, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  module: ModuleSource,
  options?: Options<T, Dumped, Copies> & { args?: readonly unknown[] },
): Created<T, Dumped, Copies>;
export function createPool<T extends object, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  object: T & ObjectSource<T>,
  options?: Options<NoInfer<T>, Dumped, Copies>,
): Created<T, Dumped, Copies>;
export function createPool(source: unknown, options?: object): unknown {
  const { policy, signal, configure } = openingFor('createPool()', createPool, source, options);
  const phantom = interceptPreload();
  return new WorkerPool(configure(phantom ? 0 : policy.min), policy, signal, phantom ? undefined : policy.min);
}
