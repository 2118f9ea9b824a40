// The members of a function or a class that evaluating its text would not recreate.
import type { AnyNode } from 'acorn';
import { privateFieldsOf } from '../../platform/node/inspector.js';
import { isObjectPrototype, kindOf } from '../../wire/values/kinds.js';
import { hasDecorators } from '../tools/compilers.js';
import { type Code, expressionOf } from '../types.js';
import { isClassText, isNative, sourceOf } from './function-text.js';
import { keyOf, parse } from './syntax.js';

const OF_EVERY_FUNCTION = new Set<PropertyKey>(['length', 'name', 'prototype', 'arguments', 'caller']);
const DATA_KINDS = new Set(['plain', 'array', 'map', 'set', 'date', 'regexp', 'url', 'arraybuffer', 'view']);
/** Matches any `static`, except on a method or on the block that esbuild adds to name a class. */
const STATIC_CODE =
  /\bstatic\b(?!\s*(?:(?:async|get|set)\s)?[\s*]*[\w$#]+\s*\(|\s*\{\s*__name\(this,\s*"[\w$]+"\);?\s*\})/;

export type Members = [key: string | symbol, member: PropertyDescriptor][];

/** Whether a class is the user's own, so that copying an instance is as good as constructing it again. */
type IsOwnClass = (Class: object) => boolean;

/** The static members, including `#private` ones, apart from the functions that the text itself defines. */
export function staticsOf(original: object, text: string): Members {
  const privates = isClassText(text) && text.includes('#') && STATIC_CODE.test(text) ? privateFieldsOf(original) : [];
  return [
    ...addedTo(original, text).filter(([key]) => !OF_EVERY_FUNCTION.has(key)),
    ...privates
      .filter(([, value]) => !isInText(value, text))
      .map(([key, value]): Members[number] => [key, { value, enumerable: true }]),
  ];
}

/**
 * The state of a static member just after the class is evaluated. Undefined if the class does not create the member.
 */
export function initialState(key: string | symbol, code: Code): 'empty' | 'filled' | undefined {
  if (!isClassText(code.text)) return undefined;
  const [statement] = parse(expressionOf(code)).body;
  const Class = statement?.type === 'ExpressionStatement' ? statement.expression : undefined;
  const elements = Class?.type === 'ClassExpression' ? Class.body.body : [];
  const isWork = (node: AnyNode) =>
    node.type === 'StaticBlock' && STATIC_CODE.test(expressionOf(code).slice(node.start, node.end));
  if (typeof key === 'symbol' || elements.some(isWork)) return 'filled';
  for (const each of elements) {
    if (each.type !== 'PropertyDefinition' || !each.static) continue;
    const name = each.key.type === 'PrivateIdentifier' ? `#${each.key.name}` : keyOf(each.key, each.computed);
    if (name === key) return isEmpty(each.value) ? 'empty' : 'filled';
  }
  return undefined;
}

function isEmpty(node: AnyNode | null | undefined): boolean {
  switch (node?.type) {
    case 'ObjectExpression':
      return node.properties.length === 0;
    case 'ArrayExpression':
      return node.elements.length === 0;
    case 'NewExpression':
      return node.arguments.length === 0 && node.callee.type === 'Identifier' && /^(Map|Set)$/.test(node.callee.name);
    case 'Identifier':
      return node.name === 'undefined';
    default:
      return !node || node.type === 'Literal' || node.type === 'UnaryExpression';
  }
}

/**
 * Whether evaluating a class may have side effects. TypeScript's decorators do not count: they are meant to run again.
 */
export function runsCode(text: string): boolean {
  return isClassText(text) && !hasDecorators(text) && STATIC_CODE.test(text);
}

export function addedMethods({ prototype }: { prototype?: unknown }, text: string): Members {
  if (Object(prototype) !== prototype) return [];
  return addedTo(prototype as object, text).filter(([key]) => key !== 'constructor');
}

/** For an ES5-style constructor function: whether its prototype was made to inherit from another prototype. */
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

/** Whether a value is data, with no instance in it from a package. */
export function isOwnData(value: unknown, isOwnClass: IsOwnClass, seen: Set<unknown> = new Set()): boolean {
  if (typeof value !== 'object' || value === null || seen.has(value)) return true;
  seen.add(value);
  const kind = kindOf(value);
  const isInstance = kind === 'data' || kind === 'behaviour';
  if (isInstance ? !isOwnClass(Object(value.constructor)) : !DATA_KINDS.has(kind)) return false;
  const isFine = (each: unknown) => isOwnData(each, isOwnClass, seen);
  if (kind === 'map' || kind === 'set') return [...(value as Set<unknown>)].every(isFine);
  if (!isInstance && kind !== 'plain' && kind !== 'array') return true;
  return Object.values(Object.getOwnPropertyDescriptors(value)).every((member) => isFine(member.value));
}
