import { ForklineError } from '../../base/errors.js';
import { classNameOf, isObjectPrototype } from '../../wire/values/kinds.js';
import type { Member } from '../member.js';
import { Type } from '../messages.js';
import { stubOf } from '../proxy.js';
import type { Manner } from './call.js';
import type { Task } from './service.js';

/** Follows a path from an object and calls, reads or sets what is at its end. */
export function perform(root: unknown, { op, member, args, copies }: Task): unknown {
  const { path } = member;
  let holder: unknown;
  let value = root;
  for (let step = 0; step < path.length; step++) {
    // If the value is itself a proxy, the process that owns its object follows the rest of the path.
    const relay = typeof value === 'function' || typeof value === 'object' ? stubOf(value) : undefined;
    if (relay) return relay.request(op, relay.member.descend(path.slice(step)), args, undefined, termsFor(copies));
    holder = value;
    const key = reachableKey(holder, member, step);
    if (op === Type.Set && step === path.length - 1) {
      (holder as Record<string, unknown>)[key] = args[0];
      return undefined;
    }
    value = (holder as Record<string, unknown>)[key];
  }
  if (op === Type.Get) return value;
  if (op === Type.Set || typeof value !== 'function') throw notCallable(member, holder, value);
  const relay = copies === undefined ? undefined : stubOf(value);
  return relay ? relay.request(op, relay.member, args, undefined, { copies }) : Reflect.apply(value, holder, args);
}

function termsFor(copies: boolean | undefined): Manner | undefined {
  return copies === undefined ? undefined : { copies };
}

/** Returns the object at the end of a path. Throws at a proxy, except at a sync proxy when `takesSync` is set. */
export function localMember(root: unknown, member: Member, takesSync: boolean): unknown {
  let value = root;
  for (let step = 0; ; step++) {
    const stub = stubOf(value);
    if (stub && !(takesSync && stub.isSync)) {
      const message = `${member.name ? `"${member.name}"` : 'The object'} is in yet another process, and neither code nor a sync call is relayed. Use an ordinary call.`;
      throw new ForklineError('ERR_DENIED', message, { method: member.name });
    }
    if (step === member.path.length) break;
    const key = reachableKey(value, member, step);
    value = (value as Record<string, unknown>)[key];
  }
  if (value === undefined) throw noSuchMember(member, 'it is undefined. Check the name');
  return value;
}

function reachableKey(holder: unknown, member: Member, step: number): string {
  const key = member.path[step] as string;
  if (holder === null || holder === undefined) {
    throw noSuchMember(member, `${member.path[step - 1] ?? 'the object'} is ${holder}`);
  }
  if (isForbidden(holder, key)) throw noSuchMember(member, `"${key}" cannot be reached through a proxy`);
  return key;
}

export function isForbidden(object: NonNullable<unknown>, key: string): boolean {
  if (key === 'prototype') return true;
  if (!(key in Function.prototype)) return false;
  if (key === 'constructor' || key === '__proto__') return true;
  if (typeof object === 'function' && (key === 'caller' || key === 'arguments')) return true;
  // The key names a built-in member. It is allowed only if the object or its class overrides that member.
  for (let owner = Object(object); owner !== null; owner = Object.getPrototypeOf(owner)) {
    if (Object.hasOwn(owner, key)) return isObjectPrototype(owner) || isFunctionPrototype(owner);
  }
  return false;
}

function isFunctionPrototype(object: object): boolean {
  return typeof object === 'function' && isObjectPrototype(Object.getPrototypeOf(object) ?? object);
}

function notCallable(member: Member, holder: unknown, value: unknown): ForklineError {
  if (member.path.length === 0) return noSuchMember(member, 'it is not a function. Call one of its methods');
  if (value === undefined && typeof holder === 'function' && member.name === 'default') {
    return noSuchMember(member, 'the object is itself the function, so call object(...)');
  }
  if (value !== undefined) return noSuchMember(member, 'it is not a function. Await it without () to read it');
  return noSuchMember(member, `the ${classNameOf(holder)} has no such method. Check the name`);
}

function noSuchMember({ name }: Member, why: string): ForklineError {
  return new ForklineError('ERR_NO_SUCH_MEMBER', `Cannot use ${name ? `"${name}"` : 'the object'}: ${why}.`, {
    method: name,
  });
}
