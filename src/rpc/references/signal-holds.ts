// The local copy of a peer's signal is released when it is garbage-collected. These functions keep the copy alive while
// something depends on it.
import { getEventListeners } from 'node:events';
import { types } from 'node:util';
import { defineField } from '../../wire/values/nodes.js';

/** A listener is often all that remains of a call, so nothing else would keep the signal from being collected. */
export function holdWhileListenedTo(signal: AbortSignal, holder: { listenedTo?: AbortSignal | undefined }): void {
  for (const verb of ['addEventListener', 'removeEventListener'] as const) {
    const change = (...args: unknown[]) => {
      Reflect.apply(AbortSignal.prototype[verb], signal, args);
      holder.listenedTo = getEventListeners(signal, 'abort').length > 0 ? signal : undefined;
    };
    defineField(signal, verb, change, false);
  }
}

/** `AbortSignal.any` holds its sources weakly and adds no listener, so this makes the combined signal hold `signal`. */
export function holdWhileCombined(signal: AbortSignal): void {
  if (!dependantsKeys) {
    dependantsKeys = findDependantsKeys();
    if (dependantsKeys.length === 0) wrapAny();
  }
  for (const key of dependantsKeys) defineField(signal, key, new Dependants(signal), false);
  if (dependantsKeys.length === 0) sources.set(signal, [signal]);
}

/**
 * The keys under which `AbortSignal.any` records its result on each source. Empty if this Node version records it
 * later, or in another way.
 */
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

/** The copies of a peer's signals that a signal depends on. */
const sources = new WeakMap<AbortSignal, AbortSignal[]>();

function findDependantsKeys(): symbol[] {
  // A polyfill or a test environment may have put its own class here.
  if (typeof AbortSignal.any !== 'function') return [];
  const { signal } = new AbortController();
  const combined = AbortSignal.any([signal]);
  return Object.getOwnPropertySymbols(signal).filter((key) => {
    const field: unknown = Reflect.get(signal, key);
    return types.isSet(field) && [...field].some((item) => Object(item).deref?.() === combined);
  });
}

/** Node 24.16 does not touch the sources until the combined signal has a listener, so the call is intercepted. */
function wrapAny(): void {
  if (typeof AbortSignal.any !== 'function') return;
  const any = new Proxy(AbortSignal.any, {
    apply(original, self, args) {
      if (typeof args[0]?.[Symbol.iterator] !== 'function') return Reflect.apply(original, self, args);
      const signals: AbortSignal[] = [...args[0]];
      const combined: AbortSignal = Reflect.apply(original, self, [signals]);
      const held = new Set(signals.flatMap((signal) => sources.get(signal) ?? []));
      if (held.size > 0) sources.set(combined, [...held]);
      return combined;
    },
  });
  Reflect.defineProperty(AbortSignal, 'any', { value: any });
}
