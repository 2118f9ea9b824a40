import type { Copy } from '../rpc/types/copy.js';
import type { DeliveredArgs } from '../rpc/types/remote.js';
import { Child } from './child.js';
import { configFor } from './config.js';
import { type RunOptions, runOptionsOf } from './run.js';
import type { ModuleSource, ObjectSource, WithArgs } from './spawn.js';
import { driveSync } from './steps.js';

/** As `run`, but it blocks until the child has ended, and returns the result. */
export function runSync<T>(
  task: () => T | PromiseLike<T>,
  options?: RunOptions<NoInfer<T>> & { args?: readonly [] },
): Copy<T>;
export function runSync<T, Args extends unknown[] = never[]>(
  task: (...args: DeliveredArgs<NoInfer<Args>>) => T | PromiseLike<T>,
  options: RunOptions<NoInfer<T>> & { args: readonly [...Args] },
): Copy<T>;
export function runSync<T, Args extends unknown[] = unknown[]>(
  task: (...args: Args) => T | PromiseLike<T>,
  ...options: WithArgs<RunOptions<NoInfer<T>>, NoInfer<Args>>
): Copy<T>;
export function runSync<T, Args extends unknown[] = unknown[]>(
  Class: new (...args: Args) => T,
  ...options: WithArgs<RunOptions<NoInfer<T>>, NoInfer<Args>>
): Copy<T>;
export function runSync<T = unknown>(
  module: ModuleSource,
  options?: RunOptions<T> & { args?: readonly unknown[] },
): Copy<T>;
export function runSync<T extends object>(object: T & ObjectSource<T>, options?: RunOptions<NoInfer<T>>): Copy<T>;
export function runSync(source: unknown, options?: object): unknown {
  const { timeout, ...checked } = runOptionsOf('runSync()', source, options);
  const config = configFor('runSync()', runSync, source, checked, { isBlocked: true });
  return driveSync(new Child(config, { isBlocked: true }).run(timeout, undefined));
}
