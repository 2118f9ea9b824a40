// The types of proxies, and of what arrives through them.

import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import type { Ref } from '../../wire/values/registry.js';
import type { Arguments } from './arguments.js';
import type { Copy } from './copy.js';
import type {
  AddsMethods,
  AnyFunction,
  Boxed,
  Instances,
  IsCopiedInstance,
  Linked,
  MethodKeys,
  PlatformValue,
  Primitive,
  RemoteOf,
  Stream,
  Transfer,
  Unsendable,
  WebStream,
  Whole,
} from './kinds.js';
import type { Overloads, Signature } from './overloads.js';

/** A proxy for a `T` in another process: every method returns a promise, and every field can be awaited. */
export type Remote<T, Dumped = never> = unknown extends T
  ? Untyped
  : RemoteOf<T, Dumped> & Callable<T, Dumped> & Members<T, Dumped>;

/** A proxy that a call gave. It can be released. */
export type Reference<T, Dumped = never> = Remote<T, Dumped> & Disposable;

/** A proxy for an object whose type was not given. */
export interface Untyped extends RemoteOf<Record<string, unknown>>, Record<FunctionKey, UntypedMember> {
  (...args: unknown[]): Promise<unknown> & AsyncIterable<unknown>;
  readonly [member: string]: UntypedMember;
}
type UntypedMember = Untyped & Readout<unknown>;
/** Whatever can be called gets these from `Function`, unless it declares its own. */
type FunctionKey = 'name' | 'length' | 'call' | 'apply' | 'bind';

/** A generator or an async iterable, as it arrives. */
export interface RemoteStream<Item> extends AsyncIterableIterator<Item>, AsyncDisposable {
  return(): Promise<IteratorResult<Item>>;
}

/** What arrives when a call returns a `T`. */
export type Received<T, Dumped = never> = unknown extends T
  ? T
  : T extends Primitive | RemoteOf<unknown>
    ? T
    : T extends Ref<infer Marked extends object>
      ? Reference<Marked>
      : T extends Transfer<infer Handle extends object>
        ? Handle
        : T extends Unsendable
          ? never
          : T extends AnyFunction
            ? RemoteFunction<T, Extract<Dumped, Instances>> & Disposable
            : T extends Dumped
              ? Copy<T>
              : T extends Whole<T> | AbortSignal | WebStream
                ? T
                : T extends Readable
                  ? Readable
                  : T extends Stream<infer Item>
                    ? RemoteStream<Received<Item, Dumped>>
                    : ReceivedObject<T, Dumped>;

type ReceivedObject<T, Dumped> = T extends readonly unknown[]
  ? AddsMethods<T, unknown[]> extends true
    ? Reference<T, Dumped>
    : T[number][] extends T
      ? T extends unknown[]
        ? Received<T[number], Dumped>[]
        : readonly Received<T[number], Dumped>[]
      : ReceivedItems<T, Dumped>
  : T extends ReadonlyMap<infer Key, infer Value>
    ? AddsMethods<T, Map<unknown, unknown>> extends true
      ? Reference<T, Dumped>
      : T extends Map<Key, Value>
        ? Map<Received<Key, Dumped>, Received<Value, Dumped>>
        : ReadonlyMap<Received<Key, Dumped>, Received<Value, Dumped>>
    : T extends ReadonlySet<infer Value>
      ? AddsMethods<T, Set<unknown>> extends true
        ? Reference<T, Dumped>
        : T extends Set<Value>
          ? Set<Received<Value, Dumped>>
          : ReadonlySet<Received<Value, Dumped>>
      : [MethodKeys<T>] extends [never]
        ? ReceivedData<T, Dumped>
        : IsCopiedInstance<T, Dumped> extends true
          ? InstanceData<T, Dumped>
          : Reference<T, Dumped>;

type InstanceData<T, Dumped> = T extends PlatformValue
  ? T
  : { [Key in keyof T as Exclude<Key, symbol | MethodKeys<T>>]: Received<T[Key], Dumped> };

/** A function's properties are reached as an object's are. */
type RemoteFunction<T, Dumped> = Callable<T, Dumped> &
  RemoteOf<T, Dumped> &
  ([keyof T] extends [never] ? unknown : Members<T, Dumped>);

type ReceivedItems<T, Dumped> = { [Index in keyof T]: Received<T[Index], Dumped> };

/** A bare `Iterable` may be an array or a generator, and an object whose method is optional may have it or not. */
type ReceivedData<T, Dumped> =
  T extends Iterable<infer Item>
    ? Iterable<Received<Item, Dumped>> | RemoteStream<Received<Item, Dumped>>
    :
        | { [Key in keyof T as Exclude<Key, symbol>]: Received<T[Key], Dumped> }
        | ([MethodKeys<Required<T>>] extends [never] ? never : Reference<T, Dumped>);

/**
 * What the callee gets when the caller passes a `T`. What cannot be sent is `unknown`, as `never` fits any parameter.
 */
export type Delivered<T> = unknown extends T
  ? T
  : T extends Unsendable
    ? unknown
    : T extends Primitive | Whole<T> | Linked | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? Received<T>
      : T extends PlatformValue
        ? T
        : T extends readonly (infer Item)[]
          ? Item[] extends T
            ? Delivered<Item>[]
            : { [Index in keyof T]: Delivered<T[Index]> }
          : { [Key in keyof T as Exclude<Key, symbol>]: Delivered<T[Key]> };

/** The parameters of a factory that is given these `args`. */
export type DeliveredArgs<List extends readonly unknown[]> = { [Index in keyof List]: Delivered<List[Index]> };

/** The promise that a call returns. For a stream, it works in `for await` without being awaited first. */
export type Reply<T> = [T] extends [never]
  ? Promise<never>
  : 0 extends 1 & T
    ? Promise<T>
    : [T] extends [AsyncIterable<infer Item>]
      ? Promise<T> & AsyncIterable<Item>
      : Promise<T>;

type Unreachable = symbol | 'then' | 'toJSON' | 'constructor' | 'prototype' | '__proto__';

/**
 * A method that needs no change keeps its own type, and with it its generics. Any other keeps its last four overloads.
 */
type Callable<T, Dumped> = T extends unknown
  ? Overloads<T> extends [
      unknown,
      unknown,
      infer S1 extends Signature,
      infer S2 extends Signature,
      infer S3 extends Signature,
      infer S4 extends Signature,
    ]
    ? Overloaded<
        T,
        S1['args'],
        S1['result'],
        S2['args'],
        S2['result'],
        S3['args'],
        S3['result'],
        S4['args'],
        S4['result'],
        Dumped
      >
    : // A method whose type parameters depend on each other does not match that pattern.
      T extends (...args: infer Args) => infer Result
      ? LastSignature<T, Args, Result, Dumped, unknown>
      : T extends AnyFunction
        ? (...args: unknown[]) => Promise<unknown>
        : unknown
  : never;

type Overloaded<
  T,
  A1 extends unknown[],
  R1,
  A2 extends unknown[],
  R2,
  A3 extends unknown[],
  R3,
  A4 extends unknown[],
  R4,
  Dumped,
> = Change<A1, R1, Dumped> | Change<A2, R2, Dumped> | Change<A3, R3, Dumped> extends never
  ? LastSignature<T, A4, R4, Dumped, Mapped<A1, R1, Dumped> & Mapped<A2, R2, Dumped> & Mapped<A3, R3, Dumped>>
  : Mapped<A1, R1, Dumped> & Mapped<A2, R2, Dumped> & Mapped<A3, R3, Dumped> & Mapped<A4, R4, Dumped>;

/** Decides by the last signature. A function with fields is never kept, since they would look local. */
type LastSignature<T, Args extends readonly unknown[], Result, Dumped, Earlier> = [
  keyof T | Change<Args, Result, Dumped>,
] extends [never]
  ? Arguments<Args> extends Args
    ? T
    : T & Mapped<Args, Result, Dumped>
  : Earlier & Mapped<Args, Result, Dumped>;

/** `never` if the signature is the same for the proxy as for the original. */
type Change<Args extends readonly unknown[], Result, Dumped> = 0 extends 1 & Result
  ? 'changed'
  : [Result] extends [Promise<unknown>]
    ? [Args, Awaited<Result>, Received<Awaited<Result>, Dumped>] extends [
        Arguments<Args>,
        Received<Awaited<Result>, Dumped>,
        Awaited<Result>,
      ]
      ? never
      : 'changed'
    : 'changed';

type Mapped<Args extends readonly unknown[], Result, Dumped> = (
  ...args: Arguments<Args, Dumped>
) => Reply<Received<Awaited<Result>, Dumped>>;

type Members<T, Dumped> = {
  readonly [Key in keyof Boxed<T> as Exclude<Key, Unreachable>]-?: (Key extends ListenerMethod
    ? Listens<T, Dumped>
    : unknown) &
    Member<Pick<Boxed<T>, Key>[Key], Dumped>;
};

type ListenerMethod = 'on' | 'once' | 'off' | `${'add' | 'remove' | 'prepend' | 'prependOnce'}Listener`;

/** The generic signature of an emitter that lists its events. */
type Listens<T, Dumped> =
  T extends EventEmitter<infer Events>
    ? Events extends Record<keyof Events, unknown[]>
      ? <Name extends keyof Events>(
          name: Name,
          listener: (...args: Events[Name]) => void,
        ) => Promise<Received<T, Dumped>>
      : unknown
    : unknown;

type Member<T, Dumped> = 0 extends 1 & T
  ? UntypedMember
  : [NonNullable<T>] extends [never]
    ? Readout<T>
    : [NonNullable<T>] extends [RemoteOf<unknown>]
      ? NonNullable<T> & Readout<T>
      : [NonNullable<T>] extends [AnyFunction]
        ? RemoteFunction<NonNullable<T>, Dumped>
        : [NonNullable<T>] extends [PromiseLike<unknown> | Primitive]
          ? Readout<Received<Awaited<T>, Dumped>>
          : Readout<Received<T, Dumped>> & Remote<NonNullable<T>, Dumped>;

/** A field, which is read when it is awaited. */
type Readout<T> = Pick<Promise<T>, 'then' | 'catch' | 'finally'>;
