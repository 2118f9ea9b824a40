import { ForklineError } from '../../errors.js';
import { classNameOf, isObjectPrototype } from '../../wire/kinds.js';
import type { Member } from '../member.js';
import { type Op, Type } from '../messages.js';
import { handleOf } from '../proxy.js';

/** Follows a path from an object and calls, reads or sets what is at its end. */
export function perform(root: unknown, op: Op, member: Member, args: unknown[]): unknown {
  const { path } = member;
  let holder: unknown;
  let value = root;
  for (let step = 0; step < path.length; step++) {
    // The owner of an object that is itself remote follows the rest of the path.
    const relay = typeof value === 'function' || typeof value === 'object' ? handleOf(value) : undefined;
    if (relay) return relay.request(op, relay.member.descend(path.slice(step)), args);
    const key = path[step] as string;
    if (value === null || value === undefined)
      throw noSuchMember(member, `${path[step - 1] ?? 'the object'} is ${value}`);
    if (isForbidden(value, key)) throw noSuchMember(member, `"${key}" cannot be reached through a proxy`);
    holder = value;
    if (op === Type.Set && step === path.length - 1) {
      (holder as Record<string, unknown>)[key] = args[0];
      return undefined;
    }
    value = (holder as Record<string, unknown>)[key];
  }
  if (op === Type.Get) return value;
  if (op === Type.Set || typeof value !== 'function') throw notCallable(member, holder, value);
  return Reflect.apply(value, holder, args);
}

function isForbidden(object: NonNullable<unknown>, key: string): boolean {
  if (key === 'prototype') return true;
  if (!(key in Function.prototype)) return false;
  if (key === 'constructor' || key === '__proto__') return true;
  if (typeof object === 'function' && (key === 'caller' || key === 'arguments')) return true;
  // The name is one of the language's, and is allowed where the object has its own member of that name.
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
