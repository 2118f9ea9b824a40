import { ForklineError } from '../errors.js';
import { callable, checkValue } from '../options.js';
import { requireHandle } from '../rpc/controls.js';
import { Type } from '../rpc/messages.js';
import { handleOf, iterable } from '../rpc/proxy.js';
import type { View } from '../rpc/sync/view.js';
import type { Arguments } from '../rpc/types/arguments.js';
import type { RemoteOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs, Received, Reply } from '../rpc/types/remote.js';
import type { SyncOf, SyncResult } from '../rpc/types/sync.js';
import { evaluationOf } from '../source/evaluation.js';

type Evaluated<Result, Dumped> = Reply<Received<Awaited<Result>, Dumped>>;

/** Through a sync view, `evaluate` blocks and returns the result. */
export function evaluate<T, Result, Dumped = never>(
  view: SyncOf<T, Dumped>,
  task: (object: NoInfer<T>) => Result,
): SyncResult<Result, Dumped>;
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  view: SyncOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: NoInfer<Args>) => Result,
  ...args: Args
): SyncResult<Result, Dumped>;
/** Runs `task(object, ...args)` in the object's own process, on the real object, as one call. */
export function evaluate<T, Result, Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>) => Result,
): Evaluated<Result, Dumped>;
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: DeliveredArgs<NoInfer<Args>>) => Result,
  ...args: Args
): Evaluated<Result, Dumped>;
/** Here the parameters have types of their own, as they need for a reference that goes home and is its object again. */
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: Args) => Result,
  ...args: Arguments<NoInfer<Args>, Dumped>
): Evaluated<Result, Dumped>;
export function evaluate(proxy: object, task: object, ...args: unknown[]): unknown {
  try {
    const handle = requireHandle('evaluate()', proxy);
    checkValue('The second argument of evaluate()', task, callable);
    if (!handle.target.takesCode) {
      const message =
        'Code goes only from a parent to its own child, so evaluate() takes the object of a worker, a pool or a ' +
        'lease that this process started, or a reference from one. Give the served object a method that does the work.';
      throw new ForklineError('ERR_DENIED', message);
    }
    const { code, data } = evaluationOf(task, evaluate);
    if (data) args.push(data);
    if (handle.isView) return (handle as View).ask(code, args);
    return iterable(handle.request(Type.Call, handle.member, args, evaluate, { operation: code }));
  } catch (error) {
    if (handleOf(proxy)?.isView) throw error;
    return Promise.reject(error);
  }
}
