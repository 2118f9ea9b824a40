import { checkOptions } from '../base/options.js';
import type { Arguments } from '../rpc/types/arguments.js';
import type { AnyFunction, CopiedOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { configFor, startWith } from './config.js';
import { type SpawnOptions, spawnRules } from './options.js';
import { interceptPreload } from './preload.js';
import { drive } from './steps.js';
import { Supervisor } from './supervisor.js';
import type { Worker } from './worker.js';

/** The options with `args`, which is required if the source has a required parameter. */
export type WithArgs<Options, Args extends readonly unknown[]> = [] extends Args
  ? [options?: Options & { args?: Readonly<Arguments<Args>> }]
  : [options: Options & { args: Readonly<Arguments<Args>> }];

export type ModuleSource = string | URL;
export type ObjectSource<T> = T extends
  | AnyFunction
  | ModuleSource
  | PromiseLike<unknown>
  | (abstract new (
      ...args: never[]
    ) => unknown)
  ? never
  : T;

export type Options<T, Dumped, Copies> = SpawnOptions<T> & { dumped?: Dumped; copies?: Copies };
type Spawned<T, Dumped, Copies> = Promise<Worker<T, CopiedOf<T, Dumped, Copies>>>;

/** Serves what a factory returns, in a new process. The factory is sent as text, with copies of the data it uses. */
export function spawn<T, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  factory: () => T | PromiseLike<T>,
  options?: Options<NoInfer<T>, Dumped, Copies> & { args?: readonly [] },
): Spawned<T, Dumped, Copies>;
export function spawn<
  T,
  Args extends unknown[] = never[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: Options<NoInfer<T>, Dumped, Copies> & { args: readonly [...Args] },
): Spawned<T, Dumped, Copies>;
export function spawn<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  factory: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Spawned<T, Dumped, Copies>;
// This overload follows those for functions: TypeScript types an unannotated parameter by the first overload it tries.
/** Serves an instance of a class, made in a new process. */
export function spawn<
  T,
  Args extends unknown[] = unknown[],
  Dumped extends boolean = boolean,
  Copies extends boolean = boolean,
>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<Options<NoInfer<T>, Dumped, Copies>, NoInfer<Args>>
): Spawned<T, Dumped, Copies>;
/** Serves a module's exports, or one of them, in a new process. */
export function spawn<T = unknown, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  module: ModuleSource,
  options?: Options<T, Dumped, Copies> & { args?: readonly unknown[] },
): Spawned<T, Dumped, Copies>;
/** Serves a copy of an object in a new process. */
export function spawn<T extends object, Dumped extends boolean = boolean, Copies extends boolean = boolean>(
  object: T & ObjectSource<T>,
  options?: Options<NoInfer<T>, Dumped, Copies>,
): Spawned<T, Dumped, Copies>;
export async function spawn(source: unknown, options?: object): Promise<unknown> {
  const checked = checkOptions<SpawnOptions>('spawn()', options, spawnRules);
  const configure = () => configFor('spawn()', spawn, source, checked, { isBlocked: false });
  return interceptPreload() ?? startWith(configure, (config) => drive(Supervisor.start(config, checked.signal)));
}
