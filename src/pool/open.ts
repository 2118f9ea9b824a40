import { checkOptions } from '../base/options.js';
import { configFor, type WorkerConfig } from '../worker/config.js';
import { environmentOf, type Policy, type PoolOptions, poolRules, splitOptions } from './options.js';

export interface Opening {
  policy: Policy;
  signal: AbortSignal | undefined;
  /** Takes the source's snapshot, and launches the processes of this many first workers. */
  configure(workers: number): WorkerConfig;
}

/** Checks the options of `entry`, the function that the user has called. */
export function openingFor(
  name: string,
  entry: (...args: never[]) => unknown,
  source: unknown,
  options: object | undefined,
): Opening {
  const checked = checkOptions<PoolOptions>(name, options, poolRules);
  const [policy, workerOptions] = splitOptions(name, checked);
  const [heapMb, rssMb] = [checked.recycle?.heapMb, checked.recycle?.rssMb];
  const recycle = (heapMb ?? rssMb) ? { heapMb, rssMb } : undefined;
  const configure = (workers: number) => {
    const environments = Array.from({ length: workers }, (_, index) => environmentOf(index + 1));
    return { ...configFor(name, entry, source, workerOptions, { isBlocked: false, environments }), recycle };
  };
  return { policy, signal: workerOptions.signal, configure };
}
