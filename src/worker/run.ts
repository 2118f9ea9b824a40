import { checkOptions, milliseconds, type Rules, rule } from '../base/options.js';
import type { Copy } from '../rpc/types/copy.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { Child } from './child.js';
import { configFor, startWith } from './config.js';
import { configuredStdio, type ProcessOptions, processRules, type SourceOptions, sourceRules } from './options.js';
import { interceptPreload } from './preload.js';
import type { ModuleSource, ObjectSource, WithArgs } from './spawn.js';
import { drive } from './steps.js';

export interface RunOptions<T = unknown> extends Omit<ProcessOptions, 'stdio' | 'startTimeout'>, SourceOptions<T> {
  /** Where output goes. Default: `'inherit'`. */
  stdio?: 'inherit' | 'ignore';
  /** Milliseconds after which the child is killed and the promise rejects with `ERR_TIMEOUT`. */
  timeout?: number;
  /** Kills the child, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

const { startTimeout: _, ...childRules } = processRules;
const rules: Rules<RunOptions> = {
  ...sourceRules,
  ...childRules,
  stdio: rule(
    "'inherit' or 'ignore'. To read a child's output, use spawn()",
    (value) => value === 'inherit' || value === 'ignore',
  ),
  timeout: milliseconds,
};

/** Runs a function in a process of its own, and resolves to a copy of its result. */
export function run<T>(
  task: () => T | PromiseLike<T>,
  options?: RunOptions<NoInfer<T>> & { args?: readonly [] },
): Promise<Copy<T>>;
export function run<T, Args extends unknown[] = never[]>(
  task: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: RunOptions<NoInfer<T>> & { args: readonly [...Args] },
): Promise<Copy<T>>;
export function run<T, Args extends unknown[] = unknown[]>(
  task: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<RunOptions<NoInfer<T>>, NoInfer<Args>>
): Promise<Copy<T>>;
// This overload follows those for functions: TypeScript types an unannotated parameter by the first overload it tries.
/** Makes an instance of a class in a process of its own, and resolves to a copy of its data. */
export function run<T, Args extends unknown[] = unknown[]>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<RunOptions<NoInfer<T>>, NoInfer<Args>>
): Promise<Copy<T>>;
/** Calls a module's export (default: `default`) in a process of its own, and resolves to a copy of its result. */
export function run<T = unknown>(
  module: ModuleSource,
  options?: RunOptions<T> & { args?: readonly unknown[] },
): Promise<Copy<T>>;
/** Copies an object to a process of its own, runs `init` on it there, and resolves to a copy of its data. */
export function run<T extends object>(object: T & ObjectSource<T>, options?: RunOptions<NoInfer<T>>): Promise<Copy<T>>;
export async function run(source: unknown, options?: object): Promise<unknown> {
  const all = runOptionsOf('run()', source, options);
  const { timeout, ...checked } = all;
  const phantom = interceptPreload();
  if (phantom) return phantom;
  const configure = () => configFor('run()', run, source, checked, { isBlocked: false });
  return startWith(configure, async (config) => drive(new Child(config).run(timeout, all.signal)));
}

export function runOptionsOf(caller: string, source: unknown, options: object | undefined): RunOptions {
  const checked = checkOptions<RunOptions>(caller, options, rules);
  if (typeof source === 'string' || source instanceof URL) checked.export ??= 'default';
  // Nobody could read a pipe that `configure` asked for.
  if (configuredStdio() === 'pipe') checked.stdio ??= 'inherit';
  return checked;
}
