import { types } from 'node:util';

/** What an object is, as far as its prototype tells. */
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

const kinds = new WeakMap<object, Kind>();

export function kindOf(value: object): Kind {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === null) return Array.isArray(value) ? 'array' : 'plain';
  let kind = kinds.get(prototype);
  if (!kind) {
    kind = classify(value, prototype);
    // An imitation says nothing about the real objects that share its prototype.
    if (kind !== 'imitation') kinds.set(prototype, kind);
  }
  return kind;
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

function classify(value: object, prototype: object): Kind {
  if (types.isNativeError(value) || value instanceof Error) return 'error';
  const builtIn = builtInKind(value);
  if (builtIn) return definesMethods(prototype) ? 'behaviour' : builtIn;
  if (isObjectPrototype(prototype)) return 'plain';
  if (isUnsendable(value)) return 'unsendable';
  if (Symbol.asyncIterator in prototype || isIterator(value, prototype)) return 'stream';
  if (value instanceof AbortSignal) return 'signal';
  if (definesMethods(prototype) || getsMethods(value, prototype)) return 'behaviour';
  return extendsBuiltIn(prototype) ? 'imitation' : 'data';
}

/** A collection or a node of a tree may have a `next` too. An iterator is what gives itself to be iterated. */
function isIterator(value: object, prototype: object): boolean {
  if (!(Symbol.iterator in prototype && 'next' in prototype)) return false;
  try {
    return (value as Iterable<unknown>)[Symbol.iterator]() === value;
  } catch {
    return false;
  }
}

function extendsBuiltIn(prototype: object | null): boolean {
  if (prototype === null || isObjectPrototype(prototype)) return false;
  return isBuiltInPrototype(prototype) || extendsBuiltIn(Object.getPrototypeOf(prototype));
}

function isUnsendable(value: object): boolean {
  return (
    types.isPromise(value) ||
    types.isWeakMap(value) ||
    types.isWeakSet(value) ||
    types.isSharedArrayBuffer(value) ||
    // These two have neither methods nor fields, and would arrive as empty objects.
    types.isCryptoKey(value) ||
    Reflect.get(value, Symbol.toStringTag) === 'WebAssembly.Module' ||
    value instanceof WeakRef ||
    value instanceof FinalizationRegistry
  );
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
function getsMethods(value: object, prototype: object | null): boolean {
  if (prototype === null || isBuiltInPrototype(prototype)) return false;
  const givesFunction = ({ get }: PropertyDescriptor) => {
    try {
      return typeof get?.call(value) === 'function';
    } catch {
      return false;
    }
  };
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some(givesFunction) || getsMethods(value, Object.getPrototypeOf(prototype));
}

export function isBuiltInPrototype(prototype: object): boolean {
  if (prototype === Buffer.prototype || prototype === URL.prototype) return true;
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return (
    typeof Class === 'function' &&
    Class.name in globalThis &&
    /\{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(Class))
  );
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
