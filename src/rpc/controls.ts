// The controls of a proxy are functions beside it, so that no member name of the user's collides with one.
import { ForklineError } from '../errors.js';
import { abortSignal, bare, boolean, checkOptions, invalid, milliseconds, type Rules, rule } from '../options.js';
import type { CallOptions } from './calls/call.js';
import { Type } from './messages.js';
import { createProxy, Handle, handleOf } from './proxy.js';
import { type View, viewOf } from './sync/view.js';
import type { Argument } from './types/arguments.js';
import type { Instances, RemoteOf } from './types/kinds.js';
import type { Remote } from './types/remote.js';
import type { Sync, SyncOf } from './types/sync.js';

const rules: Rules<CallOptions> = {
  timeout: milliseconds,
  signal: abortSignal,
  priority: rule('a finite number', Number.isFinite),
  copies: boolean,
  key: rule('a string or a number', (value) => typeof value === 'string' || typeof value === 'number'),
};

/** A view of a proxy whose calls take these options. The proxy itself is unchanged. */
export function withOptions<T>(view: SyncOf<T>, options: CallOptions & { copies: true }): Sync<T, Instances>;
export function withOptions<T>(proxy: RemoteOf<T>, options: CallOptions & { copies: true }): Remote<T, Instances>;
export function withOptions<Proxy extends object>(proxy: Proxy, options: CallOptions): Proxy;
export function withOptions(proxy: object, options: CallOptions): object {
  const handle = requireHandle('withOptions()', proxy);
  const { target, member, options: inherited } = handle;
  const own = checkOptions('withOptions()', options, rules);
  if (!target.schedules && (own.key !== undefined || own.priority !== undefined)) {
    const message = 'The options "key" and "priority" of withOptions() apply to the object of a pool only.';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  if (handle.isView) return (handle as View).withOptions(proxy, own);
  return createProxy(new Handle(target, member, bare({ ...inherited, ...own }), proxy), typeof proxy === 'function');
}

/** A view of a worker's object, or of a reference from it, whose calls block and return values. */
export function sync<T, Dumped = never>(proxy: RemoteOf<T, Dumped> | SyncOf<T, Dumped>): Sync<T, Dumped>;
export function sync(proxy: object): object {
  const { target, isView } = requireHandle('sync()', proxy);
  if (isView || (target.takesCode && target.waiter)) return viewOf(proxy);
  const advice = target.takesCode
    ? "A pool's queue needs the event loop. Take a lease, and use sync(lease.object)."
    : 'This object is reached over a connection that needs the event loop. Await its calls, or wrap it in a worker.';
  const message = `sync() takes the object of a worker or a lease, or a reference from one. ${advice}`;
  throw new ForklineError('ERR_INVALID_OPTION', message);
}

/** Assigns to a field of a remote object. */
export async function set<T, Key extends keyof T & (string | number)>(
  proxy: RemoteOf<T>,
  key: Key,
  value: Argument<T[Key]>,
): Promise<void> {
  const handle = requireHandle('set()', proxy);
  if (typeof key !== 'string' && typeof key !== 'number') throw invalid('The key given to set()', 'a string', key);
  await handle.request(Type.Set, handle.member.child(String(key)), [value], set);
}

/** Lets the other process drop the object behind a reference. Later calls reject with `ERR_RELEASED`. */
export function release(reference: object): void {
  const { target, member } = requireHandle('release()', reference);
  if (!target.release || member.path.length > 0) {
    const message =
      'release() takes a reference that a call gave. End a worker with shutdown(), a client with close().';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  target.release();
}

export function requireHandle(caller: string, proxy: unknown): Handle {
  const handle = handleOf(proxy);
  if (!handle) throw invalid(`The first argument of ${caller}`, 'a proxy, such as worker.object', proxy);
  return handle;
}
