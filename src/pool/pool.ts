import { checkOptions } from '../options.js';
import type { DeliveredArgs } from '../rpc/types.js';
import { configFor } from '../worker/config.js';
import { interceptPreload } from '../worker/preload.js';
import type { ModuleSource, ObjectSource, WithArgs } from '../worker/spawn.js';
import { PoolHandle } from './handle.js';
import { type PoolOptions, poolRules, splitOptions } from './options.js';
import type { Pool } from './types.js';

type Options<T, Dumped> = PoolOptions<T> & { dumped?: Dumped };
type Pooled<T, Dumped> = Promise<Pool<T, [Dumped] extends [true] ? T : never>>;

/** Starts a pool whose workers each serve what a factory gives. The factory can capture nothing. */
export function pool<T, Dumped extends boolean = boolean>(
  factory: () => T | PromiseLike<T>,
  options?: Options<NoInfer<T>, Dumped> & { args?: readonly [] },
): Pooled<T, Dumped>;
export function pool<T, Args extends unknown[] = never[], Dumped extends boolean = boolean>(
  factory: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: Options<NoInfer<T>, Dumped> & { args: readonly [...Args] },
): Pooled<T, Dumped>;
export function pool<T, Args extends unknown[] = unknown[], Dumped extends boolean = boolean>(
  factory: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<Options<NoInfer<T>, Dumped>, NoInfer<Args>>
): Pooled<T, Dumped>;
// After the functions: TypeScript types a bare parameter by the first overload that it tries.
/** Starts a pool whose workers each serve an instance of a class. */
export function pool<T, Args extends unknown[] = unknown[], Dumped extends boolean = boolean>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<Options<NoInfer<T>, Dumped>, NoInfer<Args>>
): Pooled<T, Dumped>;
/** Starts a pool whose workers each serve a module's exports, or one of them. */
export function pool<T = unknown, Dumped extends boolean = boolean>(
  module: ModuleSource,
  options?: Options<T, Dumped> & { args?: readonly unknown[] },
): Pooled<T, Dumped>;
/** Starts a pool whose workers each serve a copy of an object. */
export function pool<T extends object, Dumped extends boolean = boolean>(
  object: T & ObjectSource<T>,
  options?: Options<NoInfer<T>, Dumped>,
): Pooled<T, Dumped>;
export async function pool(source: unknown, options?: object): Promise<unknown> {
  const [policy, workerOptions] = splitOptions(checkOptions<PoolOptions>('pool()', options, poolRules));
  const phantom = interceptPreload();
  if (phantom) return phantom;
  const config = configFor('pool()', pool, source, workerOptions);
  return PoolHandle.start({ ...config, reportsHeap: policy.maxHeapMb !== Infinity }, policy, workerOptions.signal);
}
