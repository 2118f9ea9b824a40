// When a value cannot travel whole, the members that the code names can still travel, on a plain object.

import { types } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { defineField } from '../../wire/values/nodes.js';
import { isWorkerOrPool, registry } from '../../wire/values/registry.js';
import { isHandle } from '../../wire/values/sharing.js';
import { isNamespace } from '../inspect/exports.js';
import type { Capturer } from './capturer.js';
import { mayUseReceiver } from './function-text.js';
import type { Trail } from './trail.js';
import type { Access } from './uses.js';

interface Way {
  trail: Trail;
  /** Errors name an export as a variable, because that is how the user wrote it before it was compiled. */
  toVariable(name: string): Trail;
}

/** Whether a value is a reference, a worker or a pool, and so stands for something that is not copied. */
export function isLink(value: unknown): boolean {
  return isReference(value) || (!types.isProxy(value) && isWorkerOrPool(value));
}

export function isReference(value: unknown): boolean {
  return registry.proxies.has(value) || registry.marked?.has(value as object) === true || isHandle(value);
}

export function putOrItsMembers(
  holder: object,
  key: string,
  value: unknown,
  accesses: () => Access[],
  way: Way,
  capturer: Capturer,
): void {
  const putWhole = () => capturer.put(holder, key, value, way.trail);
  if (Object(value) !== value || isReference(value)) return putWhole();
  if (isLink(value)) return putOfWorker(holder, key, value as object, accesses(), way, capturer);
  if (isNamespace(value) && !capturer.isBuiltIn(value) && !capturer.moduleFor(value as object)) {
    return putMembers(holder, key, value as object, accesses(), way, capturer);
  }
  const refusal = capturer.attempt(putWhole);
  if (!refusal) return;
  if (accesses().some((access) => needsWhole(value as object, access) || isAssignment(access))) throw refusal;
  putMembers(holder, key, value as object, accesses(), { ...way, toVariable: undefined }, capturer);
}

/** Where the code uses a module as a whole, all of its exports travel. */
export function putMembers(
  holder: object,
  key: string,
  value: object,
  accesses: Access[],
  way: Omit<Way, 'toVariable'> & { toVariable: Way['toVariable'] | undefined },
  capturer: Capturer,
): void {
  const members = {};
  const isWhole = accesses.some((access) => needsWhole(value, access));
  if (isWhole && typeof value === 'function') return capturer.put(holder, key, value, way.trail);
  defineField(holder, key, members);
  const all = isWhole ? Object.keys(value).map((name): Access => ({ keys: [name], action: 'read' })) : [];
  const named = [...accesses.filter(({ keys }) => keys.length > 0), ...all];
  for (const name of new Set(named.map(({ keys }) => keys[0] as string))) {
    const trail = way.toVariable?.(name) ?? way.trail.to(`.${name}`);
    const own = named.filter(({ keys }) => keys[0] === name);
    if (own.some(isAssignment)) throw refuseAssignment(trail);
    const further = own.map(({ keys, action }) => ({ keys: keys.slice(1), action }));
    const next = { trail, toVariable: way.toVariable ?? ((inner: string) => trail.to(`.${inner}`)) };
    const member = read(value, name, trail);
    if (name === 'exports' && 'children' in value && Object(member) === member)
      putMembers(members, name, member as object, further, next, capturer);
    else putOrItsMembers(members, name, member, () => further, next, capturer);
  }
}

function putOfWorker(
  holder: object,
  key: string,
  worker: object,
  accesses: Access[],
  { trail }: Way,
  capturer: Capturer,
): void {
  for (const {
    keys: [name],
  } of accesses) {
    if (name === undefined) {
      throw trail.refuse(
        'is a worker or a pool, of which only its "object" can travel',
        'Name the members that the code needs, as in worker.object.',
      );
    }
    const member: unknown = Reflect.get(worker, name);
    if (typeof member === 'function' && !isReference(member)) {
      throw trail
        .to(`.${name}`)
        .refuse('controls a worker, which only its parent can do', 'Wrap it in ref(() => ...) to have it run here.');
    }
  }
  putMembers(holder, key, worker, accesses, { trail, toVariable: undefined }, capturer);
}

/** Whether the code uses the value itself, or calls a method that does. */
function needsWhole(value: object, { keys, action }: Access): boolean {
  if (keys.length !== 1 || action !== 'call') return keys.length === 0;
  try {
    const method: unknown = Reflect.get(value, keys[0] as string);
    return typeof method === 'function' && !isReference(method) && mayUseReceiver(method);
  } catch {
    return true;
  }
}

function isAssignment({ keys, action }: Access): boolean {
  return keys.length === 1 && action === 'assign';
}

function read(value: object, key: string, trail: Trail): unknown {
  try {
    return Reflect.get(value, key);
  } catch (error) {
    throw trail.refuse(`threw "${messageOf(error)}" when it was read`);
  }
}

export function refuseAssignment(trail: Trail): Error {
  return trail.refuse(
    'is assigned to there, which this process would never see',
    'Make it inside the function, or return the new value. Or move it, with the code that assigns to it, to a module that this file imports.',
  );
}
