import type { AsyncResource } from 'node:async_hooks';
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
