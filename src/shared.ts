const key = Symbol.for('forkline.shared.1');

/**
 * One value for each name in the whole thread. A child runs two copies of the library, its own and the one that the
 * served code imports, and any program may have both the ES module and the CommonJS one. What one makes, the other must
 * know.
 */
export function shared<T>(name: string, create: () => T): T {
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: new Map() });
  const values: Map<string, T> = Reflect.get(globalThis, key);
  if (!values.has(name)) values.set(name, create());
  return values.get(name) as T;
}
