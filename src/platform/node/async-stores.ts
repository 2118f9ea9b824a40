import { AsyncResource } from 'node:async_hooks';
import { NODE_MAJOR } from '../runtime.js';

const IDS = /^(trigger_)?async_id_symbol$/;
/** Before Node 24, a resource has a key only for each `AsyncLocalStorage` in use, so no keys means no stores. */
const HAS_FRAMES = NODE_MAJOR >= 24;

/** Whether two async contexts hold the same stores. False if Node does not expose the stores. */
export function isSameContext(first: AsyncResource, second: AsyncResource): boolean {
  const [ours, theirs] = [first, second].map((context) => Object.getOwnPropertySymbols(context)) as [
    symbol[],
    symbol[],
  ];
  const stores = [...ours, ...theirs].filter(
    (key) => !IDS.test(key.description ?? '') && key.description !== 'destroyed',
  );
  if (HAS_FRAMES && stores.length === 0) return false;
  return stores.every((key) => Reflect.get(first, key) === Reflect.get(second, key));
}

/**
 * Before Node 24, an `AsyncLocalStorage` keeps its store in a field of the running resource, so `enterWith` changes the
 * resource for good. This returns a resource that calls `onStore` before it gets such a field, or undefined if every new
 * resource has one already. From Node 24 on, no store outlasts `runInAsyncScope`, and `onStore` is never called.
 */
export function resourceWithoutStores(onStore: () => void): AsyncResource | undefined {
  const resource = new AsyncResource('forkline');
  if (Object.getOwnPropertySymbols(resource).some((key) => key.description === 'kResourceStore')) return undefined;
  const set = (prototype: object, key: string | symbol, value: unknown, receiver: object) => {
    onStore();
    return Reflect.set(prototype, key, value, receiver);
  };
  // The methods are copied in front of the proxy, so that only a new field reaches it.
  const trap = new Proxy(AsyncResource.prototype, { set });
  return Object.setPrototypeOf(
    resource,
    Object.create(trap, Object.getOwnPropertyDescriptors(AsyncResource.prototype)),
  );
}
