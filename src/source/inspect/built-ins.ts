// Finds the module and path at which any process has a given built-in function or object.
import { promisify } from 'node:util';
import { builtInModules } from '../../platform/node/module-loader.js';
import { classNameOf } from '../../wire/values/kinds.js';
import { type ModulePart, PROMISIFIED } from '../types.js';
import { hasIdentity, memberOf, membersOf } from './exports.js';

type Home = Pick<ModulePart, 'specifier' | 'path'>;

const GLOBAL = 'globalThis';
/** The rest of `process`, such as `argv`, is data that the child has other values for. */
const PROCESS_OBJECTS = new Set(['env', 'hrtime']);
/** These globals are enumerable, as if the program had added them, but they are Node's own. */
const LISTED_GLOBALS = new Set(['fetch', 'structuredClone', 'queueMicrotask', 'atob', 'btoa', 'gc']);
const LAZY_OBJECTS = ['stdout', 'stderr', 'crypto', 'performance'];
const LAZY_CLASSES = /stream|socket|crypto|performance/i;

const homes = new WeakMap<object, Home>();
const indexed = new Set<string>();

function rootOf(specifier: string): object {
  return specifier === GLOBAL ? globalThis : (process.getBuiltinModule(specifier) as object);
}

function add(value: unknown, specifier: string, path: string[]): void {
  if (Object(value) === value && !homes.has(value as object)) homes.set(value as object, { specifier, path });
}

function addMethods(holder: unknown, specifier: string, path: string[]): void {
  for (let link = holder; Object(link) === link; link = Object.getPrototypeOf(link)) {
    for (const key of Object.getOwnPropertyNames(link)) {
      const method = memberOf(link as object, key);
      const isIt =
        typeof method === 'function' && key !== 'constructor' && Reflect.get(holder as object, key) === method;
      if (isIt) addFunction(method, specifier, [...path, key]);
    }
    if (link === holder && path.at(-1) !== 'prototype') break;
  }
}

function addFunction(value: object, specifier: string, path: string[]): void {
  add(value, specifier, path);
  add(memberOf(value, promisify.custom), specifier, [...path, PROMISIFIED]);
}

function index(specifier: string): void {
  const root = rootOf(specifier);
  for (const [key, member] of membersOf(root)) {
    const value = specifier === 'node:fs' && key === 'promises' ? Reflect.get(root, key) : member;
    if (specifier === GLOBAL && Object.prototype.propertyIsEnumerable.call(root, key) && !LISTED_GLOBALS.has(key))
      continue;
    if (root === process && typeof value !== 'function' && !PROCESS_OBJECTS.has(key)) continue;
    if (typeof value === 'function') addFunction(value, specifier, [key]);
    else add(value, specifier, [key]);
    if (value === root || (specifier !== GLOBAL && key !== 'promises')) continue;
    addMethods(value, specifier, [key]);
    if (typeof value === 'function') addMethods(value.prototype, specifier, [key, 'prototype']);
  }
}

/** Node's built-in values, as loaded at the time of one capture. */
export class BuiltIns {
  readonly #specifiers = [...builtInModules(), GLOBAL];

  constructor() {
    const fresh = this.#specifiers.filter((specifier) => !indexed.has(specifier) && indexed.add(specifier));
    for (const specifier of fresh) homes.set(rootOf(specifier), { specifier, path: [] });
    for (const specifier of fresh) index(specifier);
  }

  find(value: unknown): ModulePart | undefined {
    if (!hasIdentity(value)) return undefined;
    const home =
      typeof value === 'symbol' ? wellKnownHome(value) : (homes.get(value as object) ?? this.#byName(value as object));
    return home && { kind: 'module', loader: home.specifier === GLOBAL ? 'global' : 'require', file: '/', ...home };
  }

  /**
   * Node creates many exports and globals lazily, on first read, so this reads only those whose name fits the value.
   */
  #byName(value: object): Home | undefined {
    const isFunction = typeof value === 'function';
    if (!isFunction && !LAZY_CLASSES.test(classNameOf(value))) return undefined;
    for (const specifier of this.#specifiers) {
      const root = rootOf(specifier);
      for (const name of isFunction ? [String(memberOf(value, 'name'))] : LAZY_OBJECTS) {
        const { get, enumerable } = Object.getOwnPropertyDescriptor(root, name) ?? {};
        const isNodes = get !== undefined || enumerable === false || specifier !== GLOBAL;
        if (isNodes && Reflect.get(root, name) === value) return { specifier, path: [name] };
      }
    }
    return undefined;
  }
}

/** The name of a symbol such as `Symbol.iterator`. */
export function wellKnownName(symbol: symbol): string | undefined {
  return Object.getOwnPropertyNames(Symbol).find((name) => Reflect.get(Symbol, name) === symbol);
}

function wellKnownHome(symbol: symbol): Home | undefined {
  const name = wellKnownName(symbol);
  return name === undefined ? undefined : { specifier: GLOBAL, path: ['Symbol', name] };
}
