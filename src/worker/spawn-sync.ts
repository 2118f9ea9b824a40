import { checkOptions } from '../base/options.js';
import type { CopiedOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { configFor } from './config.js';
import { type SpawnOptions, spawnRules } from './options.js';
import type { ModuleSource, ObjectSource, Options, WithArgs } from './spawn.js';
import { driveSync } from './steps.js';
import { Supervisor } from './supervisor.js';
import type { Worker } from './worker.js';

type Spawned<T, Dumped, Copies> = Worker<T, CopiedOf<T, Dumped, Copies>>;

/** As `spawn`, but it blocks until the object is ready, and returns the worker. */
export function spawnSync<T, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  factory: () => T | PromiseLike<T>,
  options?: Options<NoInfer<T>, Dumped, Copies> & { args?: readonly [] },
): Spawned<T, Dumped, Copies>;
export function spawnSync<
  T,
  Args extends unknown[] = never[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: Options<NoInfer<T>, Dumped, Copies> & { args: readonly [...Args] },
): Spawned<T, Dumped, Copies>;
export function spawnSync<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Spawned<T, Dumped, Copies>;
export function spawnSync<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Spawned<T, Dumped, Copies>;
export function spawnSync<T = unknown, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  module: ModuleSource,
  options?: Options<T, Dumped, Copies> & { args?: readonly unknown[] },
): Spawned<T, Dumped, Copies>;
export function spawnSync<T extends object, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  object: T & ObjectSource<T>,
  options?: Options<NoInfer<T>, Dumped, Copies>,
): Spawned<T, Dumped, Copies>;
export function spawnSync(source: unknown, options?: object): unknown {
  const checked = checkOptions<SpawnOptions>('spawnSync()', options, spawnRules);
  const config = configFor('spawnSync()', spawnSync, source, checked, { isBlocked: true });
  return driveSync(Supervisor.start(config, checked.signal));
}
