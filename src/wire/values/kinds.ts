import { types } from 'node:util';
import { isInCode, textOf } from './code-text.js';

/** What an object is, which decides how it travels. */
export type Kind =
  | 'plain'
  | 'array'
  | 'map'
  | 'set'
  | 'date'
  | 'regexp'
  | 'url'
  | 'boxed'
  | 'arraybuffer'
  | 'view'
  | 'error'
  | 'signal'
  | 'stream'
  | 'unsendable'
  /** It has a built-in type's prototype without its state, as a `Proxy` of a `Map` does. */
  | 'imitation'
  /** An instance whose class has no methods. */
  | 'data'
  /** An instance whose class has methods. */
  | 'behaviour';

/** The kind that a prototype implies. An `iterable` is a `stream` if its `[Symbol.iterator]()` returns itself. */
type Family = Kind | 'iterable';

const families = new WeakMap<object, Family>();
const COPYABLE = /^(Array|ArrayBuffer|DataView|Date|Map|RegExp|Set|URL|Buffer|Boolean|Number|String|BigInt|\w+Array)$/;
/** Matches a getter that binds a method, as written by a decorator or by hand. */
const BINDS = /\.bind\(this\)|\bbind\([\w$]+,\s*this\)/g;
const UNSENDABLE = new Set('Promise WeakMap WeakSet WeakRef FinalizationRegistry SharedArrayBuffer'.split(' '));
const BRANDS: Partial<Record<Family, (value: object) => boolean>> = {
  array: Array.isArray,
  map: types.isMap,
  set: types.isSet,
  date: types.isDate,
  regexp: types.isRegExp,
  boxed: types.isBoxedPrimitive,
  arraybuffer: types.isArrayBuffer,
  view: ArrayBuffer.isView,
};

/** Classifies an object by its prototype and internal slots. It runs no getter, and earlier calls have no effect. */
export function kindOf(value: object): Kind {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === null) return Array.isArray(value) ? 'array' : 'plain';
  let family = families.get(prototype);
  if (!family) families.set(prototype, (family = familyOf(prototype)));
  const isReal = BRANDS[family];
  if (isReal) return isReal(value) ? (family as Kind) : 'imitation';
  if (family === 'iterable') return givesItself(value) ? 'stream' : 'behaviour';
  if (family !== 'data' && family !== 'behaviour') return family;
  if (types.isNativeError(value)) return 'error';
  // A class can gain methods at any time.
  return family === 'behaviour' || definesMethods(prototype) ? 'behaviour' : (builtInKind(value) ?? 'data');
}

/** The copyable built-in type that an object is, or that its class extends. */
export function builtInKind(value: object): Kind | undefined {
  if (Array.isArray(value)) return 'array';
  if (ArrayBuffer.isView(value)) return 'view';
  if (types.isDate(value)) return 'date';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  if (types.isRegExp(value)) return 'regexp';
  if (types.isArrayBuffer(value)) return 'arraybuffer';
  if (types.isBoxedPrimitive(value)) return 'boxed';
  if (value instanceof URL) return 'url';
  return undefined;
}

function familyOf(prototype: object): Family {
  const chain = chainOf(prototype);
  const names = chain.map(builtInNameOf);
  const has = (key: PropertyKey) => chain.some((link) => Object.hasOwn(link, key));
  const tags = chain.map((link) => Object.getOwnPropertyDescriptor(link, Symbol.toStringTag)?.value);
  if (names.includes('Error') || chain.includes(Error.prototype)) return 'error';
  if (isObjectPrototype(prototype)) return 'plain';
  const base = names.find((name) => name !== undefined && name !== 'Object');
  if (base !== undefined && COPYABLE.test(base)) return definesMethods(prototype) ? 'behaviour' : kindNamed(base);
  if (UNSENDABLE.has(base as string) || tags.includes('WebAssembly.Module') || isKey(chain)) return 'unsendable';
  if (has(Symbol.asyncIterator)) return 'stream';
  if (has(Symbol.iterator) && has('next')) return 'iterable';
  if (chain.some((link) => nameOf(link) === 'AbortSignal' && Object.hasOwn(link, 'aborted'))) return 'signal';
  if (definesMethods(prototype) || chain.some(bindsInGetter)) return 'behaviour';
  // Any other native class, such as `MessagePort`, is unsendable.
  return base === undefined ? 'data' : 'unsendable';
}

function chainOf(prototype: object | null): object[] {
  return prototype === null ? [] : [prototype, ...chainOf(Object.getPrototypeOf(prototype))];
}

function kindNamed(name: string): Kind {
  if (/^(Boolean|Number|String|BigInt)$/.test(name)) return 'boxed';
  return /^(Buffer|DataView|\w+Array)$/.test(name) ? 'view' : (name.toLowerCase() as Kind);
}

/** A CryptoKey has neither methods nor fields, and would arrive as an empty object. */
function isKey(chain: object[]): boolean {
  return chain.some((link) => nameOf(link) === 'CryptoKey' && Object.hasOwn(link, 'extractable'));
}

/** Tells an iterator, which returns itself from `[Symbol.iterator]()`, from a collection that just has a `next`. */
function givesItself(value: object): boolean {
  try {
    return (value as Iterable<unknown>)[Symbol.iterator]() === value;
  } catch {
    return false;
  }
}

/** True of `Object.prototype` from any realm, since test runners and `vm` bring their own. */
export function isObjectPrototype(object: object): boolean {
  return Object.getPrototypeOf(object) === null && Object.hasOwn(object, 'isPrototypeOf');
}

/** Whether the chain has a method that is not a built-in type's own. */
function definesMethods(prototype: object | null): boolean {
  if (prototype === null || isBuiltInPrototype(prototype)) return false;
  return hasOwnMethod(prototype) || definesMethods(Object.getPrototypeOf(prototype));
}

/** Some classes bind each method in a getter, when it is first used. */
function bindsInGetter(prototype: object): boolean {
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some(({ get }) => get !== undefined && isInCode(BINDS, textOf(get).replace(/^get\s+/, '')));
}

export function isBuiltInPrototype(prototype: object): boolean {
  return builtInNameOf(prototype) !== undefined;
}

/** The name of the JavaScript or Node global class that has this prototype, in any realm. */
function builtInNameOf(prototype: object): string | undefined {
  if (prototype === Buffer.prototype) return 'Buffer';
  if (prototype === URL.prototype) return 'URL';
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  const isNative = typeof Class === 'function' && /\{\s*\[native code\]\s*\}$/.test(textOf(Class));
  return isNative && Class.name in globalThis ? Class.name : undefined;
}

function nameOf(prototype: object): unknown {
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof Class === 'function' ? Object.getOwnPropertyDescriptor(Class, 'name')?.value : undefined;
}

/** Looks at descriptors, so that no getter runs. */
export function hasOwnMethod(object: object): boolean {
  return Object.getOwnPropertyNames(object).some(
    (key) => key !== 'constructor' && typeof Object.getOwnPropertyDescriptor(object, key)?.value === 'function',
  );
}

/** The name of a value's class, for messages and titles. */
export function classNameOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  const name: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  return typeof name === 'string' && name !== '' ? name : 'Object';
}
