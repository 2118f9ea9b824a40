// What a function or a class has that its text would not give it again.
import { isObjectPrototype, kindOf } from '../wire/kinds.js';
import { isClassText, isNative, sourceOf } from './function-text.js';
import { privateStaticsOf } from './inspector.js';

const OF_EVERY_FUNCTION = new Set<PropertyKey>(['length', 'name', 'prototype', 'arguments', 'caller']);
const DATA_KINDS = new Set(['plain', 'array', 'map', 'set', 'date', 'regexp', 'url', 'arraybuffer', 'view']);

export type Members = [key: string | symbol, member: PropertyDescriptor][];

/** A static field that is data has the value of this moment. Any other is made again by the class. */
export function addedStatics(original: object, text: string): Members {
  const isDeclared = (key: string | symbol) =>
    isClassText(text) &&
    (typeof key === 'symbol' ||
      new RegExp(`\\bstatic\\s+${key.replace(/[^\w]/g, '\\$&')}(?![\\w$])|\\bstatic\\s*\\{`).test(text));
  return addedTo(original, text).filter(
    ([key, { value }]) =>
      !OF_EVERY_FUNCTION.has(key) && (!isDeclared(key) || (typeof key === 'string' && isData(value, new Set()))),
  );
}

export function privateStatics(original: object, text: string): [name: string, value: unknown][] {
  if (!isClassText(text) || !/\bstatic\s*#/.test(text)) return [];
  return privateStaticsOf(original).filter(([, value]) => isData(value, new Set()));
}

export function addedMethods({ prototype }: { prototype?: unknown }, text: string): Members {
  if (Object(prototype) !== prototype) return [];
  return addedTo(prototype as object, text).filter(([key]) => key !== 'constructor');
}

/** For a function that is a class in the old way: whether its prototype has been made to inherit from another's. */
export function inheritsByHand({ prototype }: { prototype?: unknown }, text: string): boolean {
  if (isClassText(text) || Object(prototype) !== prototype || /^(async\s*)?(function\s*)?\*/.test(text)) return false;
  const inherited: object | null = Object.getPrototypeOf(prototype);
  return inherited !== null && !isObjectPrototype(inherited);
}

function addedTo(holder: object, text: string): Members {
  const isInText = (method: unknown) => {
    if (typeof method !== 'function' || !isClassText(text)) return false;
    const own = sourceOf(method);
    return own !== text && !isNative(own) && text.includes(own);
  };
  return Reflect.ownKeys(holder)
    .map((key): Members[number] => [key, Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor])
    .filter(([, { value, get, set }]) => !isInText(value ?? get ?? set));
}

function isData(value: unknown, seen: Set<unknown>): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'function' && typeof value !== 'symbol';
  if (seen.has(value)) return true;
  seen.add(value);
  const kind = kindOf(value);
  if (!DATA_KINDS.has(kind)) return false;
  if (kind === 'map' || kind === 'set') return [...(value as Set<unknown>)].every((item) => isData(item, seen));
  if (kind !== 'plain' && kind !== 'array') return true;
  const members = Object.values(Object.getOwnPropertyDescriptors(value));
  return (
    Object.getOwnPropertySymbols(value).length === 0 &&
    members.every((member) => 'value' in member && isData(member.value, seen))
  );
}
