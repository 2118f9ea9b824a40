// A copy of a peer's signal is released when it is collected. These keep it while something still depends on it.
import { getEventListeners } from 'node:events';
import { types } from 'node:util';
import { ignore } from '../../errors.js';
import { defineField } from '../../wire/nodes.js';

/** Often a listener is all that is left of a call, and nothing else would keep its signal from being collected. */
export function holdWhileListenedTo(signal: AbortSignal, holder: { listenedTo?: AbortSignal | undefined }): void {
  for (const verb of ['addEventListener', 'removeEventListener'] as const) {
    const change = (...args: unknown[]) => {
      Reflect.apply(AbortSignal.prototype[verb], signal, args);
      holder.listenedTo = getEventListeners(signal, 'abort').length > 0 ? signal : undefined;
    };
    defineField(signal, verb, change, false);
  }
}

/** `AbortSignal.any` holds its sources weakly and adds no listener, so its result is made to hold this one. */
export function holdWhileCombined(signal: AbortSignal): void {
  dependantsKeys ??= findDependantsKeys();
  for (const key of dependantsKeys) defineField(signal, key, new Dependants(signal), false);
}

/** Where Node lists the signals made from a signal. Empty on a Node that does it another way. */
let dependantsKeys: symbol[] | undefined;

class Dependants extends Set<WeakRef<AbortSignal>> {
  constructor(private readonly source: AbortSignal) {
    super();
  }

  override add(dependant: WeakRef<AbortSignal>): this {
    const combined = dependant.deref();
    if (combined) sources.set(combined, [...(sources.get(combined) ?? []), this.source]);
    return super.add(dependant);
  }
}

const sources = new WeakMap<AbortSignal, AbortSignal[]>();

function findDependantsKeys(): symbol[] {
  // A polyfill or a test environment may have put its own class here.
  if (typeof AbortSignal.any !== 'function') return [];
  const { signal } = new AbortController();
  const combined = AbortSignal.any([signal]);
  combined.addEventListener('abort', ignore);
  const keys = Object.getOwnPropertySymbols(signal).filter((key) => {
    const field: unknown = Reflect.get(signal, key);
    return types.isSet(field) && [...field].some((item) => Object(item).deref?.() === combined);
  });
  combined.removeEventListener('abort', ignore);
  return keys;
}
