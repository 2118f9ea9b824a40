import { ForklineError } from '../errors.js';
import { callable, checkOptions, checkValue, invalid, text } from '../options.js';
import { shared } from '../shared.js';
import { testRunner } from '../test-runner.js';
import { hasNativeState, hasPrivateState } from './hidden-state.js';
import { platformCodecOf } from './platform-classes.js';
import { type PrivateMap, privateMap } from './private-map.js';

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

export interface RegisteredClass extends ClassOptions<unknown, unknown> {
  name: string;
  prototype: object;
  Class?: object;
}

interface Registry {
  /** Undefined until `ref` is first called, so that copying costs no look-up. */
  marked?: WeakSet<object>;
  /** Every proxy, with what the rpc layer needs to know about it. */
  proxies: PrivateMap;
  classByName: Map<string, RegisteredClass>;
  classByPrototype: Map<object, RegisteredClass>;
}

/** The objects and classes that do not travel in the default way. */
export const registry: Registry = shared('registry', () => ({
  proxies: privateMap,
  classByName: new Map(),
  classByPrototype: new Map(),
}));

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
  const { encode, decode } = given.encode ? given : (platformCodecOf(prototype) ?? {});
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
