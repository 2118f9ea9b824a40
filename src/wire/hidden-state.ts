// A copy of an instance is its own enumerable fields. These find the state that such a copy would leave behind.
import { EventEmitter } from 'node:events';

/** A `#field` that is declared and is not static, natively or as TypeScript, esbuild and Babel rewrite it. */
const PRIVATE_FIELD =
  /(?:^|[;{}])\s*#[\p{ID_Continue}$]+\s*(?:[=;}]|$)|__privateAdd\(this, (?!\w+_instances)|_classPrivateFieldInitSpec\(this/mu;
/** State kept in a `WeakMap`, by hand or by a compiler. */
const SIDE_TABLE = /(?<![.\w$])[\w$]+\.set\(this\s*,/;
const PRIVATE_USE = /[\w$)\]]\??\.#[\p{ID_Start}_$]|__classPrivateField|__private(Get|Set|Add)/u;
const STATIC_PRIVATE = /(?<=\bstatic\s*(?:(?:async|get|set)\s*)?\*?\s*)#[\p{ID_Continue}$]+/gu;
const FIELD_CHANGE =
  /(?:\+\+|--)this\.([\w$]+)|\bthis\.([\w$]+)(?:\.[\w$]+|\[[^\]]*\])*(?:\s*(?:\+\+|--|[-+*|&?]{0,2}=(?!=))|\.(?:push|pop|shift|unshift|splice|add|set|delete)\()/g;
const NATIVE = /\{\s*\[native code\]\s*\}$/;

interface Traits {
  /** The source of each class in the chain. */
  texts: string[];
  keepsPrivateFields: boolean;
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
    if (typeof Class === 'function') traits.texts.push(textOf(Class));
    traits.hasGetters ||= Object.values(Object.getOwnPropertyDescriptors(link)).some(
      (member) => member.get !== undefined,
    );
  }
  traits.keepsPrivateFields = traits.texts.some(
    (text) => (PRIVATE_FIELD.test(text) && PRIVATE_USE.test(text)) || SIDE_TABLE.test(text),
  );
  traitsByPrototype.set(prototype, traits);
  return traits;
}

function textOf(original: object): string {
  return Function.prototype.toString.call(original);
}

/** Whether a class in the chain uses a `#private` member that is not static, or keeps its instances in a `WeakMap`. */
export function hasPrivateState(prototype: object | null): boolean {
  if (prototype === null) return false;
  const { texts, keepsPrivateFields } = traitsOf(prototype);
  return keepsPrivateFields || texts.some((text) => PRIVATE_USE.test(withoutStaticPrivates(text)));
}

function withoutStaticPrivates(text: string): string {
  const names = new Set(text.match(STATIC_PRIVATE));
  return text.replace(/#[\p{ID_Continue}$]+/gu, (name) => (names.has(name) ? '' : name));
}

/** Whether a class in the chain is the engine's, an addon's or one of Node's globals. */
export function hasNativeState(prototype: object | null): boolean {
  if (prototype === null || Object.hasOwn(prototype, 'isPrototypeOf')) return false;
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof Class === 'function' && !(prototype instanceof Error) && prototype !== Error.prototype) {
    const isGlobal = !Object.prototype.propertyIsEnumerable.call(globalThis, Class.name);
    if (NATIVE.test(textOf(Class)) || (isGlobal && Reflect.get(globalThis, Class.name) === Class)) return true;
  }
  return hasNativeState(Object.getPrototypeOf(prototype));
}

/** Whether the fields under `keys` would pass for the instance without being it. */
export function hidesState(instance: object, keys: readonly string[]): boolean {
  const prototype: object | null = Object.getPrototypeOf(instance);
  if (prototype === null) return false;
  const { keepsPrivateFields, hasGetters } = traitsOf(prototype);
  if (keepsPrivateFields) return true;
  // Beside public fields, symbols and getters are mostly marks and shortcuts. With none, they are all that there is.
  if (keys.some((key) => !(instance instanceof EventEmitter && /^_(events|maxListeners)/.test(key)))) return false;
  const others = Reflect.ownKeys(instance).filter((key) => !keys.includes(key as string) && !isEmitterHint(key));
  return hasGetters || others.length > 0 || hasNativeState(prototype);
}

/** A key of the instance's own that `Object.keys` does not list. */
export function unlistedKeyOf(instance: object, keys: readonly string[]): string | symbol | undefined {
  const all = Reflect.ownKeys(instance);
  return all.length === keys.length
    ? undefined
    : all.find((key) => !keys.includes(key as string) && !isEmitterHint(key));
}

/** An emitter's own symbols hold only hints, which it does without. */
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

/** Whether a method changes one of these fields of its `this`. Called on a copy, it would change only that. */
export function changesOwnFields(method: object, keys: readonly string[]): boolean {
  return [...textOf(method).matchAll(FIELD_CHANGE)].some(([, before, after]) =>
    keys.includes((before ?? after) as string),
  );
}
