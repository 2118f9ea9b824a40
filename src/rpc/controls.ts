// These controls are standalone functions, not methods of a proxy, so that they cannot collide with a user's members.

import { ForklineError } from '../base/errors.js';
import { abortSignal, bare, boolean, checkOptions, invalid, milliseconds, type Rules, rule } from '../base/options.js';
import { STATE_VERSION } from '../base/shared-state.js';
import type { CallOptions } from './calls/call.js';
import { Type } from './messages.js';
import { createProxy, Stub, stubOf } from './proxy.js';
import { type SyncStub, syncProxyOf } from './sync/sync-proxy.js';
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

/** Returns a proxy for the same object whose calls use these options. The original proxy is unchanged. */
export function withOptions<T>(syncProxy: SyncOf<T>, options: CallOptions & { copies: true }): Sync<T, Instances>;
export function withOptions<T>(proxy: RemoteOf<T>, options: CallOptions & { copies: true }): Remote<T, Instances>;
export function withOptions<Proxy extends object>(proxy: Proxy, options: CallOptions): Proxy;
export function withOptions(proxy: object, options: CallOptions): object {
  const stub = requireStub('withOptions()', proxy);
  const { target, member, options: inherited } = stub;
  const own = checkOptions('withOptions()', options, rules);
  if (!target.schedules && (own.key !== undefined || own.priority !== undefined)) {
    const message = 'The options "key" and "priority" of withOptions() apply to the object of a pool only.';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  if (stub.isSync) return (stub as SyncStub).withOptions(proxy, own);
  return createProxy(new Stub(target, member, bare({ ...inherited, ...own }), proxy), typeof proxy === 'function');
}

/** Returns a sync proxy, whose calls block and return values, for a worker's object or a reference from it. */
export function sync<T, Dumped = never>(proxy: RemoteOf<T, Dumped> | SyncOf<T, Dumped>): Sync<T, Dumped>;
export function sync(proxy: object): object {
  const { target, isSync } = requireOwnStub('sync()', proxy);
  if (isSync || (target.isOwnChild && target.waiter)) return syncProxyOf(proxy);
  const advice = target.isOwnChild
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
  const stub = requireStub('set()', proxy);
  if (typeof key !== 'string' && typeof key !== 'number') throw invalid('The key given to set()', 'a string', key);
  await stub.request(Type.Set, stub.member.child(String(key)), [value], set);
}

/** Lets the other process drop the object behind a reference. Later calls reject with `ERR_RELEASED`. */
export function release(reference: object): void {
  const { target, member } = requireStub('release()', reference);
  if (!target.release || member.path.length > 0) {
    const message =
      'release() takes a reference that a call gave. End a worker with shutdown(), a client with close().';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  target.release();
}

/** Like `requireStub`, for features that need the proxy to come from this release of the library. */
export function requireOwnStub(caller: string, proxy: unknown): Stub {
  const stub = requireStub(caller, proxy);
  if (stub.version === STATE_VERSION) return stub;
  const message = `${caller} was given a proxy from another release of forkline. Import it from the copy that started the worker, or install one release only.`;
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

function requireStub(caller: string, proxy: unknown): Stub {
  const stub = stubOf(proxy);
  if (!stub) throw invalid(`The first argument of ${caller}`, 'a proxy, such as worker.object', proxy);
  return stub;
}
