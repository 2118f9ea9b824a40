import type { CopiedOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { startWith, type WorkerConfig } from '../worker/config.js';
import { interceptPreload } from '../worker/preload.js';
import type { ModuleSource, ObjectSource, WithArgs } from '../worker/spawn.js';
import { openingFor } from './open.js';
import type { PoolOptions } from './options.js';
import type { Pool } from './types.js';
import { WorkerPool } from './worker-pool.js';

export type Options<T, Dumped, Copies> = PoolOptions<T> & { dumped?: Dumped; copies?: Copies };
type Pooled<T, Dumped, Copies> = Promise<Pool<T, CopiedOf<T, Dumped, Copies>>>;

/** Starts a pool whose workers each serve what a factory gives. */
export function pool<T, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  factory: () => T | PromiseLike<T>,
  options?: Options<NoInfer<T>, Dumped, Copies> & { args?: readonly [] },
): Pooled<T, Dumped, Copies>;
export function pool<
  T,
  Args extends unknown[] = never[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: Options<NoInfer<T>, Dumped, Copies> & { args: readonly [...Args] },
): Pooled<T, Dumped, Copies>;
export function pool<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Pooled<T, Dumped, Copies>;
// This overload follows those for functions: TypeScript types an unannotated parameter by the first overload it tries.
/** Starts a pool whose workers each serve an instance of a class. */
export function pool<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Pooled<T, Dumped, Copies>;
/** Starts a pool whose workers each serve a module's exports, or one of them. */
export function pool<T = unknown, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  module: ModuleSource,
  options?: Options<T, Dumped, Copies> & { args?: readonly unknown[] },
): Pooled<T, Dumped, Copies>;
/** Starts a pool whose workers each serve a copy of an object. */
export function pool<T extends object, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  object: T & ObjectSource<T>,
  options?: Options<NoInfer<T>, Dumped, Copies>,
): Pooled<T, Dumped, Copies>;
export async function pool(source: unknown, options?: object): Promise<unknown> {
  const { policy, signal, configure } = openingFor('pool()', pool, source, options);
  // Even with `min: 0` one worker starts, so that a source which cannot load fails here.
  const workers = Math.max(1, policy.min);
  const start = async (config: WorkerConfig) => {
    const started = new WorkerPool(config, policy, signal, workers);
    await started.ready;
    return started;
  };
  return interceptPreload() ?? startWith(() => configure(workers), start);
}
