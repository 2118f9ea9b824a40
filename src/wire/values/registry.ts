import { ForklineError } from '../../base/errors.js';
import { callable, checkOptions, checkValue, invalid, text } from '../../base/options.js';
import { type RegisteredClass, type Registry, shared } from '../../base/shared-state.js';
import { testRunner } from '../../platform/runtime.js';
import { builtInCodecOf } from './built-in-classes.js';
import { hasNativeState, hasPrivateState } from './hidden-state.js';
import { privateMap } from './private-map.js';

declare const byReference: unique symbol;

/** An object that `ref` has marked. It arrives as a `Reference<T>`. */
export type Ref<T> = T & { readonly [byReference]: T };

export interface ClassOptions<Instance, Data> {
  /** The name that both sides know the class by. Default: the class's own name. */
  name?: string;
  /** Turns an instance into copyable data. Default: its own enumerable fields. */
  encode?: (instance: Instance) => Data;
  /** Builds an instance from what `encode` gave. Default: the fields are restored, and no constructor runs. */
  decode?: (data: Data) => Instance;
}

export const registry: Registry = shared('registry', () => ({
  proxies: privateMap,
  classByName: new Map(),
  classByPrototype: new Map(),
}));

const workersAndPools = shared('handles', () => new WeakSet<object>());

/** Marks a worker or a pool, so that its controls are never served or copied in place of its `object`. */
export function markWorkerOrPool(owner: { readonly object: object }): void {
  workersAndPools.add(owner);
}

export function isWorkerOrPool(value: unknown): boolean {
  return workersAndPools.has(value as object);
}

/** Marks an object to travel by reference from now on, and returns it. */
export function ref<T extends object>(object: T): Ref<T> {
  if (Object(object) !== object) throw invalid('The argument of ref()', 'an object or a function', object);
  registry.marked ??= new WeakSet();
  registry.marked.add(object);
  return object as Ref<T>;
}

/** Lets instances of a class travel as copies that keep their class. Call it in both processes. */
export function registerClass<Instance extends object, Data = unknown>(
  Class: abstract new (...args: never[]) => Instance,
  options?: ClassOptions<Instance, Data>,
): void {
  if (typeof Class !== 'function' || !Class.prototype)
    throw invalid('The argument of registerClass()', 'a class', Class);
  const rules = { name: text, encode: callable, decode: callable };
  const { name = Class.name, ...given } = checkOptions('registerClass()', options, rules);
  checkValue('The option "name" of registerClass(), for a class that has none,', name, text);
  const { prototype } = Class;
  const refuse = (why: string) => new ForklineError('ERR_INVALID_OPTION', `Cannot register ${name}: ${why}.`);

  if (!given.encode !== !given.decode) throw refuse('give both encode and decode, or neither');
  const { encode, decode } = given.encode ? given : (builtInCodecOf(prototype) ?? {});
  if (!encode && (hasPrivateState(prototype) || hasNativeState(prototype))) {
    throw refuse('its state is not all in public fields, so give encode and decode');
  }
  const holder = registry.classByName.get(name);
  // A test runner can run a module again, as after `resetModules()`.
  const isReloaded = testRunner() !== undefined && String(holder?.Class) === String(Class);
  if (holder && holder.prototype !== prototype && !isReloaded)
    throw refuse('another class has that name, so pass a different name');

  const registered = { name, prototype, Class, encode, decode } as RegisteredClass;
  registry.classByName.set(name, registered);
  registry.classByPrototype.set(prototype, registered);
}
