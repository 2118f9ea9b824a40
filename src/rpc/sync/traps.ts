// Turns each use of a sync view into a request.
import { ForklineError } from '../../errors.js';
import type { Member } from '../member.js';
import { type Op, Operation, Type } from '../messages.js';
import { type Handle, handleOf } from '../proxy.js';

interface View extends Handle {
  readonly prototype: object;
  ask(operation: number | undefined, args: unknown[], op?: Op, member?: Member): unknown;
  invoke(operation: number, args: unknown[]): unknown;
  call(self: unknown, args: unknown[]): unknown;
  read(key: string, view: object): unknown;
  forget(key: string): void;
  iterate(): Iterator<unknown>;
  iterateAsync(): AsyncIterator<unknown>;
}

export class Traps implements ProxyHandler<object> {
  constructor(private readonly view: View) {}

  apply(_shell: object, self: unknown, args: unknown[]): unknown {
    return this.view.call(self, args);
  }

  construct(_shell: object, args: unknown[], Class: object): object {
    if (handleOf(Class) === this.view) return this.view.invoke(Operation.Construct, args) as object;
    throw unsupported('Cannot extend a class of another process. Define the subclass inside evaluate().');
  }

  get(_shell: object, key: string | symbol, proxy: object): unknown {
    const { view } = this;
    if (key === 'prototype' && view.prototype === Function.prototype) return NO_PROTOTYPE;
    if (typeof key === 'string') return view.read(key, proxy);
    switch (key) {
      case Symbol.iterator:
        return view.ask(Operation.IsIterable, []) ? () => view.iterate() : undefined;
      case Symbol.asyncIterator:
        return view.ask(Operation.IsIterable, [true]) ? () => view.iterateAsync() : undefined;
      case Symbol.toPrimitive:
        return (hint: string) => view.ask(Operation.ToPrimitive, [hint]);
      case Symbol.hasInstance:
        return (value: unknown) =>
          (handleOf(value) !== undefined || value instanceof Error) && view.ask(Operation.HasInstance, [value]);
      case Symbol.dispose:
        return view.target.release && view.member.path.length === 0 ? () => view.target.release?.() : undefined;
      default:
        return undefined;
    }
  }

  set(_shell: object, key: string | symbol, value: unknown): boolean {
    const { view } = this;
    if (typeof key !== 'string') throw unsupported(`Cannot set ${String(key)} through a sync view. Use evaluate().`);
    view.forget(key);
    view.ask(undefined, [value], Type.Set, view.member.child(key));
    return true;
  }

  deleteProperty(_shell: object, key: string | symbol): boolean {
    if (typeof key !== 'string') return true;
    this.view.forget(key);
    return this.view.ask(Operation.Delete, [key]) as boolean;
  }

  has(_shell: object, key: string | symbol): boolean {
    if (typeof key === 'string') return this.view.ask(Operation.Has, [key]) as boolean;
    const isAsync = key === Symbol.asyncIterator;
    return (isAsync || key === Symbol.iterator) && (this.view.ask(Operation.IsIterable, [isAsync]) as boolean);
  }

  ownKeys(): string[] {
    return this.view.ask(Operation.Keys, []) as string[];
  }

  getOwnPropertyDescriptor(_shell: object, key: string | symbol): PropertyDescriptor | undefined {
    const { view } = this;
    const enumerable =
      typeof key === 'string' ? (view.ask(Operation.IsEnumerable, [key]) as boolean | undefined) : undefined;
    if (enumerable === undefined) return undefined;
    return {
      enumerable,
      configurable: true,
      get(this: object) {
        return view.read(key as string, this);
      },
    };
  }

  defineProperty(_shell: object, key: string | symbol): never {
    throw unsupported(`Cannot define ${String(key)} through a sync view. Assign to it, or use evaluate().`);
  }

  getPrototypeOf(): object {
    return this.view.prototype;
  }

  setPrototypeOf(): boolean {
    return false;
  }

  preventExtensions(): boolean {
    return false;
  }
}

/** With it `class extends view.Class` gets as far as `new`, which says why not. */
const NO_PROTOTYPE = Object.freeze({});

function unsupported(message: string): ForklineError {
  return new ForklineError('ERR_UNSUPPORTED', message);
}
