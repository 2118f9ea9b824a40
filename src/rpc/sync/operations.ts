// What the owner of an object does for a sync proxy of it, and for `evaluate`.
import { types } from 'node:util';
import { protocolError } from '../../base/errors.js';
import { isIterable } from '../../base/options.js';
import { isThenable } from '../../base/promises.js';
import { sentErrorPrototype } from '../../wire/values/error-classes.js';
import { ByReference } from '../../wire/values/instances.js';
import { classNameOf, kindOf } from '../../wire/values/kinds.js';
import { isForbidden, localMember, perform } from '../calls/perform.js';
import type { Evaluator, Task } from '../calls/service.js';
import { Operation } from '../messages.js';
import { stubOf } from '../proxy.js';
import { applyChanges, type Change, isSameData, type Path } from './changes.js';
import { Cursor } from './cursor.js';
import { type Answer, Copies } from './write-back.js';
import { staleError } from './write-through.js';
import { passOnBytes } from './written-bytes.js';

/**
 * The result of reading a member. A `method` is called by its path, so it is read only once. For a `builtIn`, such as
 * `call` or `hasOwnProperty`, the process that holds the sync proxy uses its own version.
 */
export type Reading = [kind: 'method' | 'builtIn'] | [kind: 'value', value: unknown];

type Fields = Record<string, unknown>;
type Callable = (...args: unknown[]) => unknown;

const OPERATIONS: Record<number, (object: never, ...args: never[]) => unknown> = {
  [Operation.Read]: read,
  [Operation.Has]: (object: object, key: string) => key in object,
  [Operation.Keys]: (object: object) => Object.getOwnPropertyNames(object),
  [Operation.IsEnumerable]: (object: object, key: string) => Object.getOwnPropertyDescriptor(object, key)?.enumerable,
  [Operation.Delete]: (object: object, key: string) => Reflect.deleteProperty(object, key),
  [Operation.Construct]: (Class: Callable, ...args: unknown[]) => Reflect.construct(Class, args),
  [Operation.CallBack]: callBack,
  [Operation.IsIterable]: (object: object, isAsync: boolean) =>
    isAsync ? Symbol.asyncIterator in Object(object) : isIterable(object),
  [Operation.Iterate]: (source: Iterable<unknown>, isAsync: boolean) => new ByReference(new Cursor(source, isAsync)),
  [Operation.ToPrimitive]: toPrimitive,
  [Operation.ToJson]: (object: object) => JSON.parse(JSON.stringify([object]))[0] ?? undefined,
  [Operation.HasInstance]: hasInstance,
  [Operation.Change]: change,
  [Operation.Stream]: function* (source: Iterable<unknown>) {
    yield* source;
  },
};

/** Does what a request asks of an object. */
export function operate(root: unknown, task: Task, evaluator: Evaluator | undefined): unknown {
  const { operation, member, args } = task;
  if (operation === undefined || operation === Operation.Invoke) return perform(root, task);
  if (typeof operation === 'string')
    return (evaluator as Evaluator).run(operation, localMember(root, member, false), args);
  const builtIn = OPERATIONS[operation];
  if (!builtIn) throw protocolError('an unknown operation');
  return Reflect.apply(builtIn, undefined, [localMember(root, member, true), ...args]);
}

/** Whether the reply to an operation reports the changes made to its arguments. */
export function writesBack(operation: Task['operation']): boolean {
  return operation === Operation.Invoke || operation === Operation.CallBack || operation === Operation.Construct;
}

/** Runs a call. A thrown value becomes part of the answer, since the call may have changed its arguments first. */
export function withWriteBack(
  received: unknown[],
  call: () => unknown,
  explain: (thrown: unknown) => unknown,
): Answer | Promise<Answer> {
  const copies = new Copies(received);
  const fail = (thrown: unknown) => copies.answer(explain(thrown), true);
  let result: unknown;
  try {
    result = call();
  } catch (thrown) {
    return fail(thrown);
  }
  return isAwaitedFor(result)
    ? Promise.resolve(result).then((value) => copies.answer(value, false), fail)
    : copies.answer(result, false);
}

/** Not every thenable is awaited: awaiting a query builder would run its query before the chain is complete. */
export function isAwaitedFor(result: unknown): result is PromiseLike<unknown> {
  if (types.isPromise(result)) return true;
  if (stubOf(result) || !isThenable(result)) return false;
  return /promise|^Object$/i.test(classNameOf(result)) || 'isFulfilled' in result || 'isPending' in result;
}

function read(object: Fields, key: string): Reading | Promise<Reading> {
  const isSync = stubOf(object) !== undefined;
  if (!isSync && isForbidden(object, key)) return ['builtIn'];
  const value = object[key];
  if (typeof value === 'function' && !isSync && isMethod(object, key, value as Callable)) return ['method'];
  if (isSentinel(value)) return ['value', new ByReference(value)];
  return types.isPromise(value) ? value.then((settled): Reading => ['value', settled]) : ['value', value];
}

/** A `Proxy` or an empty frozen object is useless as a copy, so it is sent by reference. */
function isSentinel(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || stubOf(value)) return false;
  return (
    types.isProxy(value) || (kindOf(value) === 'plain' && Object.isFrozen(value) && Reflect.ownKeys(value).length === 0)
  );
}

function change(object: Fields, key: string, path: Path, before: unknown, changes: Change[]): void {
  const part = path.reduce((holder, step) => Object(holder)[step], object[key]);
  if (!isSameData(part, before)) throw staleError();
  applyChanges(part, changes);
}

/** An error loses its class on the round trip, so its original prototype is looked up by name and message. */
function hasInstance(Class: Callable, value: unknown): boolean {
  const prototype = value instanceof Error && !(value instanceof Class) && sentErrorPrototype(value);
  return (prototype ? Object.create(prototype) : value) instanceof Class;
}

/** A function defined under this name is assumed not to change. An assigned one, such as a handler, may change. */
function isMethod(object: object, key: string, value: Callable): boolean {
  if (stubOf(value)) return false;
  const own = Object.getOwnPropertyDescriptor(object, key);
  if (own) return 'value' in own && (!own.writable || value.name === key || types.isModuleNamespaceObject(object));
  for (let link = Object.getPrototypeOf(object); link; link = Object.getPrototypeOf(link)) {
    const inherited = Object.getOwnPropertyDescriptor(link, key);
    if (inherited) return 'value' in inherited;
  }
  return false;
}

/** `this` is passed as the last argument, so that error messages number the arguments as the caller does. */
function callBack(callback: Callable, ...args: unknown[]): unknown {
  const self = args.pop();
  const result = Reflect.apply(callback, self, args);
  passOnBytes();
  return result;
}

function toPrimitive(object: Fields, hint: string): unknown {
  if (hint === 'string') return `${object}`;
  const own: unknown = Reflect.get(object, Symbol.toPrimitive);
  if (typeof own === 'function') return own.call(object, hint);
  const value: unknown = object.valueOf?.();
  return Object(value) === value ? `${object}` : value;
}
