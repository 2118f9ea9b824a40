// Finds which module exports a value. Nothing is cached between searches, and no getter that does real work is run.
import { types } from 'node:util';
import type { LoadedModule } from './modules.js';

/** A search ends after this many members, however much the program has loaded. */
const MAX_MEMBERS = 200_000;
/** A getter with no call in it, which is what compilers and bundlers write for an export. */
const FORWARDING = /^[^()]*\(\s*\)[^()]*$/;

export interface Place {
  module: LoadedModule;
  path: string[];
}

/** The places of each object, function and symbol that these modules are or export. */
export function placesIn(modules: LoadedModule[]): Map<unknown, Place[]> {
  const places = new Map<unknown, Place[]>();
  let budget = MAX_MEMBERS;
  const add = (value: unknown, module: LoadedModule, path: string[]) => {
    budget--;
    if (!hasIdentity(value)) return;
    const known = places.get(value);
    if (known) known.push({ module, path });
    else places.set(value, [{ module, path }]);
  };
  for (const module of modules) add(module.exports, module, []);
  for (const module of modules) {
    if (budget < 0) break;
    if (module.file?.endsWith('.json')) continue;
    for (const [key, value] of membersOf(module.exports)) {
      add(value, module, [key]);
      if (key !== 'default' || Object(value) !== value || places.get(value)?.[0]?.path.length === 0) continue;
      for (const [name, member] of membersOf(value)) if (typeof member !== 'object') add(member, module, [key, name]);
    }
  }
  return places;
}

export function hasIdentity(value: unknown): boolean {
  return typeof value === 'symbol' || Object(value) === value;
}

/** A namespace, or what a compiler or a bundler makes in the place of one. */
export function isNamespace(value: unknown): boolean {
  if (Object(value) !== value || types.isProxy(value)) return false;
  const tag = Object.getOwnPropertyDescriptor(value, Symbol.toStringTag)?.value;
  return tag === 'Module' || Object.hasOwn(value as object, '__esModule');
}

export function membersOf(holder: unknown): [string, unknown][] {
  if (Object(holder) !== holder || types.isProxy(holder) || Array.isArray(holder) || ArrayBuffer.isView(holder))
    return [];
  return Object.getOwnPropertyNames(holder)
    .filter((key) => key !== 'prototype' && key !== 'constructor')
    .map((key) => [key, memberOf(holder as object, key)]);
}

/** Reads an own member. A getter gives undefined, unless it only forwards an export. */
export function memberOf(holder: object, key: string | symbol): unknown {
  try {
    const { value, get } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    return get && isForwarding(holder, get) ? get.call(holder) : value;
  } catch {
    // It is an export that has no value yet.
    return undefined;
  }
}

export function isForwarding(holder: object, getter: object): boolean {
  const isExports = isNamespace(holder) || Object.hasOwn(holder, 'default');
  return isExports && FORWARDING.test(Function.prototype.toString.call(getter));
}
