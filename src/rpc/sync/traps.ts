// Turns each use of a sync proxy into a request.
import { ForklineError } from '../../base/errors.js';
import type { Member } from '../member.js';
import { type Op, Operation, Type } from '../messages.js';
import { type Stub, stubOf } from '../proxy.js';

interface SyncStub extends Stub {
  readonly prototype: object;
  ask(operation: number | undefined, args: unknown[], op?: Op, member?: Member): unknown;
  invoke(operation: number, args: unknown[]): unknown;
  call(self: unknown, args: unknown[]): unknown;
  read(key: string, syncProxy: object): unknown;
  forget(key: string): void;
  iterate(): Iterator<unknown>;
  iterateAsync(): AsyncIterator<unknown>;
}

export class Traps implements ProxyHandler<object> {
  constructor(private readonly stub: SyncStub) {}

  apply(_shell: object, self: unknown, args: unknown[]): unknown {
    return this.stub.call(self, args);
  }

  construct(_shell: object, args: unknown[], Class: object): object {
    if (stubOf(Class) === this.stub) return this.stub.invoke(Operation.Construct, args) as object;
    throw unsupported('Cannot extend a class of another process. Define the subclass inside evaluate().');
  }

  get(_shell: object, key: string | symbol, proxy: object): unknown {
    const { stub } = this;
    if (key === 'prototype' && stub.prototype === Function.prototype) return NO_PROTOTYPE;
    if (typeof key === 'string') return stub.read(key, proxy);
    switch (key) {
      case Symbol.iterator:
        return stub.ask(Operation.IsIterable, []) ? () => stub.iterate() : undefined;
      case Symbol.asyncIterator:
        return stub.ask(Operation.IsIterable, [true]) ? () => stub.iterateAsync() : undefined;
      case Symbol.toPrimitive:
        return (hint: string) => stub.ask(Operation.ToPrimitive, [hint]);
      case Symbol.hasInstance:
        return (value: unknown) =>
          (stubOf(value) !== undefined || value instanceof Error) && stub.ask(Operation.HasInstance, [value]);
      case Symbol.dispose:
        return stub.target.release && stub.member.path.length === 0 ? () => stub.target.release?.() : undefined;
      default:
        return undefined;
    }
  }

  set(_shell: object, key: string | symbol, value: unknown): boolean {
    const { stub } = this;
    if (typeof key !== 'string') throw unsupported(`Cannot set ${String(key)} through a sync proxy. Use evaluate().`);
    stub.forget(key);
    stub.ask(undefined, [value], Type.Set, stub.member.child(key));
    return true;
  }

  deleteProperty(_shell: object, key: string | symbol): boolean {
    if (typeof key !== 'string') return true;
    this.stub.forget(key);
    return this.stub.ask(Operation.Delete, [key]) as boolean;
  }

  has(_shell: object, key: string | symbol): boolean {
    if (typeof key === 'string') return this.stub.ask(Operation.Has, [key]) as boolean;
    const isAsync = key === Symbol.asyncIterator;
    return (isAsync || key === Symbol.iterator) && (this.stub.ask(Operation.IsIterable, [isAsync]) as boolean);
  }

  ownKeys(): string[] {
    return this.stub.ask(Operation.Keys, []) as string[];
  }

  getOwnPropertyDescriptor(_shell: object, key: string | symbol): PropertyDescriptor | undefined {
    const { stub } = this;
    const enumerable =
      typeof key === 'string' ? (stub.ask(Operation.IsEnumerable, [key]) as boolean | undefined) : undefined;
    if (enumerable === undefined) return undefined;
    return {
      enumerable,
      configurable: true,
      get(this: object) {
        return stub.read(key as string, this);
      },
    };
  }

  defineProperty(_shell: object, key: string | symbol): never {
    throw unsupported(`Cannot define ${String(key)} through a sync proxy. Assign to it, or use evaluate().`);
  }

  getPrototypeOf(): object {
    return this.stub.prototype;
  }

  setPrototypeOf(): boolean {
    return false;
  }

  preventExtensions(): boolean {
    return false;
  }
}

/** Lets `class extends syncProxy.Class` get as far as `new`, which throws an error that explains the limit. */
const NO_PROTOTYPE = Object.freeze({});

function unsupported(message: string): ForklineError {
  return new ForklineError('ERR_UNSUPPORTED', message);
}
