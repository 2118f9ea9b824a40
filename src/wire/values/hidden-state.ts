// A copy of an instance is its own enumerable fields. These find the state that such a copy would leave behind.
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { hasInspector, variableOf } from '../../platform/node/inspector.js';
import { isInCode, textOf } from './code-text.js';

/** A `#field` that is declared and is not static, natively or as esbuild and Babel rewrite it. */
const PRIVATE_FIELD =
  /(?<=(?:^|[;{}]|\*\/)\s*)#[\p{ID_Continue}$]+\s*(?:[=;}]|$)|__privateAdd\(this, (?!\w+_instances)|_classPrivateFieldInitSpec\(this/gmu;
/** TypeScript keeps a `#field` in a `WeakMap`, as some classes do by hand. */
const SIDE_TABLE = /(?<![.\w$])([\w$]+)\.set\(this\s*,/g;
const PRIVATE_USE = /(?<=[\w$)\]]\??\.)#[\p{ID_Start}_$]|__classPrivateField|__private(Get|Set|Add)/gu;
const STATIC_PRIVATE = /(?<=\bstatic\s*(?:(?:async|get|set)\s*)?\*?\s*)#[\p{ID_Continue}$]+/gu;
const NATIVE = /\{\s*\[native code\]\s*\}$/;

interface Traits {
  /** The source of each class in the chain. */
  texts: string[];
  keepsPrivateFields: boolean;
  usesPrivates?: boolean;
  hasGetters: boolean;
}

const traitsByPrototype = new WeakMap<object, Traits>();
let emitterKeys: symbol[] | undefined;

function traitsOf(prototype: object): Traits {
  let traits = traitsByPrototype.get(prototype);
  if (traits) return traits;
  traits = { texts: [], keepsPrivateFields: false, hasGetters: false };
  for (let link = prototype; link && !Object.hasOwn(link, 'isPrototypeOf'); link = Object.getPrototypeOf(link)) {
    const Class: unknown = Object.getOwnPropertyDescriptor(link, 'constructor')?.value;
    if (typeof Class === 'function') {
      traits.texts.push(textOf(Class));
      traits.keepsPrivateFields ||= keepsPrivateFields(Class, textOf(Class));
    }
    traits.hasGetters ||= Object.values(Object.getOwnPropertyDescriptors(link)).some(
      (member) => member.get !== undefined,
    );
  }
  traitsByPrototype.set(prototype, traits);
  return traits;
}

function keepsPrivateFields(Class: object, text: string): boolean {
  if (isInCode(PRIVATE_FIELD, text) && isInCode(PRIVATE_USE, text)) return true;
  if (!isInCode(SIDE_TABLE, text)) return false;
  // `Reflect.set(this, key, value)` and lodash's `set` look the same, so the variable has to be a map.
  const isTable = (name: string) => {
    const table = hasInspector() ? variableOf(Class, name) : name !== 'Reflect' && new WeakMap();
    return types.isWeakMap(table) || types.isMap(table);
  };
  return [...new Set([...text.matchAll(SIDE_TABLE)].map(([, name]) => name as string))].some(isTable);
}

/** Whether a class in the chain uses a `#private` member that is not static, or keeps its instances in a `WeakMap`. */
export function hasPrivateState(prototype: object | null): boolean {
  if (prototype === null) return false;
  const traits = traitsOf(prototype);
  traits.usesPrivates ??= traits.texts.some((text) => isInCode(PRIVATE_USE, withoutStaticPrivates(text)));
  return traits.keepsPrivateFields || traits.usesPrivates;
}

function withoutStaticPrivates(text: string): string {
  const names = new Set(text.match(STATIC_PRIVATE));
  return text.replace(/#[\p{ID_Continue}$]+/gu, (name) => (names.has(name) ? name.replace('#', '$') : name));
}

/** Whether a class in the prototype chain comes from V8 or an addon, or is one of Node's globals. */
export function hasNativeState(prototype: object | null): boolean {
  if (prototype === null || Object.hasOwn(prototype, 'isPrototypeOf')) return false;
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof Class === 'function' && !(prototype instanceof Error) && prototype !== Error.prototype) {
    const isGlobal = !Object.prototype.propertyIsEnumerable.call(globalThis, Class.name);
    if (NATIVE.test(textOf(Class)) || (isGlobal && Reflect.get(globalThis, Class.name) === Class)) return true;
  }
  return hasNativeState(Object.getPrototypeOf(prototype));
}

/** Whether the instance has state that a copy of the fields under `keys` would silently lose. */
export function hidesState(instance: object, keys: readonly string[]): boolean {
  const prototype: object | null = Object.getPrototypeOf(instance);
  if (prototype === null) return false;
  const traits = traitsOf(prototype);
  if (traits.keepsPrivateFields) return true;
  // If there are public fields, symbols and getters are mostly tags and shortcuts. If not, they are the state.
  if (keys.some((key) => !(instance instanceof EventEmitter && /^_(events|maxListeners)/.test(key)))) return false;
  const others = Reflect.ownKeys(instance).filter((key) => !keys.includes(key as string) && !isEmitterHint(key));
  return traits.hasGetters || others.length > 0 || hasNativeState(prototype);
}

/** A key of the instance's own that `Object.keys` does not list. */
export function unlistedKeyOf(instance: object, keys: readonly string[]): string | symbol | undefined {
  const all = Reflect.ownKeys(instance);
  return all.length === keys.length
    ? undefined
    : all.find((key) => !keys.includes(key as string) && !isEmitterHint(key));
}

/** An `EventEmitter`'s own symbol keys hold only hints, and a copy works without them. */
export function isEmitterHint(key: string | symbol): boolean {
  emitterKeys ??= Object.getOwnPropertySymbols(new EventEmitter());
  return emitterKeys.includes(key as symbol);
}

/** Whether a field holds a method that the class made for this instance, and not a callback that it was given. */
export function isMethodField(instance: object, key: string, field: unknown): boolean {
  if (typeof field !== 'function') return false;
  if (key === 'constructor' || (key in Object.getPrototypeOf(instance) && NATIVE.test(textOf(field)))) return true;
  const text = textOf(field);
  return traitsOf(Object.getPrototypeOf(instance)).texts.some((source) => source !== text && source.includes(text));
}

/** Whether the class of an instance computes fields, which a copy would lack. */
export function hasGetters(instance: object): boolean {
  return traitsOf(Object.getPrototypeOf(instance)).hasGetters;
}
