// What a function or a class has that its text would not give it again.
import { isObjectPrototype, kindOf } from '../wire/kinds.js';
import { isClassText, isNative, sourceOf } from './function-text.js';
import { privateStaticsOf } from './inspector.js';

const OF_EVERY_FUNCTION = new Set<PropertyKey>(['length', 'name', 'prototype', 'arguments', 'caller']);
const DATA_KINDS = new Set(['plain', 'array', 'map', 'set', 'date', 'regexp', 'url', 'arraybuffer', 'view']);

export type Members = [key: string | symbol, member: PropertyDescriptor][];

/** Whether the instances of a class can be copied as well as their class can make them. */
type IsOwnClass = (Class: object) => boolean;

/** The static members that the class's text does not mention. */
export function addedStatics(original: object, text: string): Members {
  return staticsOf(original, text).filter(([key]) => !isDeclared(key, text));
}

/** The static fields, `#private` ones too, whose present values are better than what the class would make again. */
export function staticFields(original: object, text: string, isOwnClass: IsOwnClass): Members {
  const declared = staticsOf(original, text).filter(([key]) => typeof key === 'string' && isDeclared(key, text));
  const privates = isClassText(text) && /\bstatic\s*#/.test(text) ? privateStaticsOf(original) : [];
  return [...declared, ...privates.map(([key, value]): Members[number] => [key, { value, enumerable: true }])].filter(
    ([key, { value }]) =>
      value !== original &&
      !isInText(value, text) &&
      (startsEmpty(key as string, text) || isCopyable(value, isOwnClass, new Set())),
  );
}

/** Whether the class gives a static field nothing, so that all it holds has been put there since. */
export function startsEmpty(key: string, text: string): boolean {
  const empty = String.raw`(=\s*(null|undefined|void 0|\{\s*\}|\[\s*\]|(/\*[^*]*\*/\s*)?new (Map|Set)\s*\(\))\s*)?`;
  return !runsBlock(text) && new RegExp(`${declarationOf(key)}[ \\t]*${empty}[;}\\n]`).test(text);
}

/** Whether making a class may change something. TypeScript's decorators are meant to run again. */
export function runsCode(text: string): boolean {
  const hasWorkingField = /\bstatic\s+#?[\w$]+\s*=[^;\n]*(\(|\+\+|\+=)/.test(text);
  return isClassText(text) && !text.includes('__esDecorate(') && (hasWorkingField || runsBlock(text));
}

function runsBlock(text: string): boolean {
  return /\bstatic\s*\{(?!\s*__name\()/.test(text);
}

function declarationOf(key: string): string {
  return `\\bstatic\\s${key.startsWith('#') ? '*' : '+'}${key.replace(/[^\w]/g, '\\$&')}(?![\\w$])`;
}

function isDeclared(key: string | symbol, text: string): boolean {
  return isClassText(text) && (typeof key === 'symbol' || new RegExp(declarationOf(key)).test(text) || runsBlock(text));
}

function staticsOf(original: object, text: string): Members {
  return addedTo(original, text).filter(([key]) => !OF_EVERY_FUNCTION.has(key));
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
  return Reflect.ownKeys(holder)
    .map((key): Members[number] => [key, Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor])
    .filter(([, { value, get, set }]) => !isInText(value ?? get ?? set, text));
}

function isInText(method: unknown, text: string): boolean {
  if (typeof method !== 'function' || !isClassText(text)) return false;
  const own = sourceOf(method);
  return own !== text && !isNative(own) && text.includes(own);
}

function isCopyable(value: unknown, isOwnClass: IsOwnClass, seen: Set<unknown>): boolean {
  if (typeof value !== 'object' || value === null || seen.has(value)) return true;
  seen.add(value);
  const kind = kindOf(value);
  const isInstance = kind === 'data' || kind === 'behaviour';
  if (isInstance ? !isOwnClass(Object(value.constructor)) : !DATA_KINDS.has(kind)) return false;
  const isFine = (each: unknown) => isCopyable(each, isOwnClass, seen);
  if (kind === 'map' || kind === 'set') return [...(value as Set<unknown>)].every(isFine);
  if (!isInstance && kind !== 'plain' && kind !== 'array') return true;
  return Object.values(Object.getOwnPropertyDescriptors(value)).every((member) => isFine(member.value));
}
