/// <reference types="node" preserve="true" />
// The types of proxies. Each rule here has its twin at run time in `wire/lower.ts`, and they are tested together.
import type { Readable } from 'node:stream';
import type { Ref } from '../wire/registry.js';

declare const remote: unique symbol;

/**
 * Lists the classes given to `registerClass`, so that the types know that they are copied:
 * `declare module 'forkline' { interface CopiedClasses { Point: Point } }`
 */
// biome-ignore lint/suspicious/noEmptyInterface: users merge their classes into it
export interface CopiedClasses {}

/** What any proxy for a `T` has. */
export interface RemoteOf<T> {
  readonly [remote]: T;
}

/** A proxy for a `T` in another process: every method returns a promise, and every field can be awaited. */
export type Remote<T, Dumped = never> = unknown extends T
  ? Untyped
  : RemoteOf<T> & Callable<T, Dumped> & Members<T, Dumped>;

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
      : T extends Unsendable
        ? never
        : T extends AnyFunction
          ? Callable<T, never> & Disposable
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
        : Reference<T, Dumped>;

type ReceivedItems<T, Dumped> = { [Index in keyof T]: Received<T[Index], Dumped> };

/** A bare `Iterable` may be an array or a generator, and an object whose method is optional may have it or not. */
type ReceivedData<T, Dumped> =
  T extends Iterable<infer Item>
    ? Iterable<Received<Item, Dumped>> | RemoteStream<Received<Item, Dumped>>
    :
        | { [Key in keyof T as Exclude<Key, symbol>]: Received<T[Key], Dumped> }
        | ([MethodKeys<Required<T>>] extends [never] ? never : Reference<T, Dumped>);

/** The data of a `T`, without its methods: what `run` resolves to, and what `dumped` gives. */
export type Copy<T> = unknown extends T
  ? T
  : T extends Linked | Unsendable
    ? never
    : T extends Primitive | Whole<T>
      ? T
      : T extends ReadonlyMap<infer Key, infer Value>
        ? Map<Copy<Key>, Copy<Value>>
        : T extends ReadonlySet<infer Value>
          ? Set<Copy<Value>>
          : T extends readonly (infer Item)[]
            ? Item[] extends T
              ? Copy<Item>[]
              : AddsMethods<T, unknown[]> extends true
                ? Copy<Item>[]
                : { [Key in keyof T]: Copy<T[Key]> }
            : { [Key in keyof T as Exclude<Key, symbol | MethodKeys<T>>]: Copy<T[Key]> };

/** What a caller may pass where the callee declares a `T`. */
export type Argument<T> = unknown extends T
  ? T
  : T extends RemoteOf<infer Original>
    ? RemoteOf<Original> | Ref<Original & object>
    : T extends Unsendable
      ? never
      : T extends Primitive | Whole<T> | AbortSignal | WebStream | AsyncIterable<unknown>
        ? T
        : T extends AnyFunction
          ? IsSynchronous<T> extends true
            ? CallbackMustReturnAPromise
            : T
          : ArgumentObject<T>;

/** An object whose methods must answer at once cannot be copied. A reference that goes home is the original again. */
type ArgumentObject<T> = T extends readonly unknown[]
  ? T[number][] extends T
    ? T extends unknown[]
      ? Argument<T[number]>[]
      : readonly Argument<T[number]>[]
    : T | RemoteOf<T>
  : T extends ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
    ? T
    : [MethodKeys<T>] extends [never]
      ? keyof T extends never
        ? T
        : ArgumentFields<T>
      : true extends IsSynchronous<T[MethodKeys<T> & keyof T]>
        ? RemoteOf<T> | Ref<T & object>
        : ArgumentFields<T> | RemoteOf<T> | Ref<T & object>;

type ArgumentFields<T> = { [Key in keyof T]: Key extends symbol ? T[Key] : Argument<T[Key]> };

export type Arguments<List extends readonly unknown[]> = { [Index in keyof List]: Argument<List[Index]> };

/** A callback runs in another process, so the callee gets a promise. Declare its result as `T | Promise<T>`. */
export interface CallbackMustReturnAPromise {
  readonly [remote]: never;
}

/** Whether the caller of such a function would be misled by a promise. */
type IsSynchronous<T> = T extends (...args: never[]) => infer Result
  ? [Result] extends [Nothing]
    ? false
    : Promise<never> extends Result
      ? false
      : true
  : false;

/** What the callee gets when the caller passes a `T`. What cannot be sent is `unknown`, as `never` fits any parameter. */
export type Delivered<T> = unknown extends T
  ? T
  : T extends Unsendable
    ? unknown
    : T extends Primitive | Whole<T> | Linked | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? Received<T>
      : T extends readonly (infer Item)[]
        ? Item[] extends T
          ? Delivered<Item>[]
          : { [Index in keyof T]: Delivered<T[Index]> }
        : { [Key in keyof T as Exclude<Key, symbol>]: Delivered<T[Key]> };

/** The parameters of a factory that is given these `args`. */
export type DeliveredArgs<List extends readonly unknown[]> = { [Index in keyof List]: Delivered<List[Index]> };

/** The promise of a call. That of a stream can be looped over without being awaited first. */
export type Reply<T> = [T] extends [never]
  ? Promise<never>
  : 0 extends 1 & T
    ? Promise<T>
    : [T] extends [AsyncIterable<infer Item>]
      ? Promise<T> & AsyncIterable<Item>
      : Promise<T>;

export type AnyFunction = (...args: never[]) => unknown;

// biome-ignore lint/suspicious/noConfusingVoidType: a method that returns void gives a Promise<void>
type Nothing = undefined | void;
type Primitive = string | number | boolean | bigint | null | Nothing;
/** What is copied as it is. Anything with a name and a message would pass for an `Error`, but for its stack. */
type Whole<T> =
  | (Date | RegExp | URL | ArrayBuffer | ArrayBufferView | CopiedClasses[keyof CopiedClasses])
  | ('stack' extends keyof T ? Error : never);
type Stream<Item> = AsyncIterable<Item> | IterableIterator<Item>;
/** By its shape, since the DOM and Node each declare a `ReadableStream`. */
type WebStream = { getReader: AnyFunction; pipeTo: AnyFunction };
type Linked = AnyFunction | RemoteOf<unknown> | Ref<object> | AbortSignal | WebStream | Stream<unknown>;
type Unsendable =
  symbol | PromiseLike<unknown> | SharedArrayBuffer | { readonly [Symbol.toStringTag]: 'WeakRef' } | Weak;
type Weak = (WeakMap<object, unknown> | WeakSet<object>) & { size?: never };
type Unreachable = symbol | 'then' | 'toJSON' | 'constructor' | 'prototype' | '__proto__';

/** The keys that hold functions. A proxy held in a field is data, not a method. */
export type MethodKeys<T> = keyof {
  [Key in keyof T as 0 extends 1 & T[Key] ? never : IsMethod<T[Key]> extends true ? Exclude<Key, symbol> : never]: Key;
};
type IsMethod<T> = [T] extends [never]
  ? false
  : [T] extends [RemoteOf<unknown>]
    ? false
    : [T] extends [AnyFunction]
      ? true
      : false;
type AddsMethods<T, Base> = [MethodKeys<Omit<T, keyof Base | `${number}`>>] extends [never] ? false : true;

/** A method that needs no change keeps its own type, and with it its generics. Any other keeps its last four overloads. */
type Callable<T, Dumped> = T extends {
  (...args: infer A1): infer R1;
  (...args: infer A2): infer R2;
  (...args: infer A3): infer R3;
  (...args: infer A4): infer R4;
}
  ? Change<A1, R1, Dumped> | Change<A2, R2, Dumped> | Change<A3, R3, Dumped> extends never
    ? Signature<T, A4, R4, Dumped, Mapped<A1, R1, Dumped> & Mapped<A2, R2, Dumped> & Mapped<A3, R3, Dumped>>
    : Mapped<A1, R1, Dumped> & Mapped<A2, R2, Dumped> & Mapped<A3, R3, Dumped> & Mapped<A4, R4, Dumped>
  : // A method whose type parameters depend on each other does not match the pattern above.
    T extends (...args: infer Args) => infer Result
    ? Signature<T, Args, Result, Dumped, unknown>
    : unknown;

/** Decides by the last signature. A function with fields is never kept, since they would look local. */
type Signature<T, Args extends readonly unknown[], Result, Dumped, Earlier> = [
  keyof T | Change<Args, Result, Dumped>,
] extends [never]
  ? Arguments<Args> extends Args
    ? T
    : T & Mapped<Args, Result, Dumped>
  : Earlier & Mapped<Args, Result, Dumped>;

/** `never` if a signature is as true of the proxy as of the original. */
type Change<Args extends readonly unknown[], Result, Dumped> = [
  Args,
  Result,
  Awaited<Result>,
  Received<Awaited<Result>, Dumped>,
] extends [Arguments<Args>, Promise<unknown>, Received<Awaited<Result>, Dumped>, Awaited<Result>]
  ? 0 extends 1 & Result
    ? 'changed'
    : never
  : 'changed';

type Mapped<Args extends readonly unknown[], Result, Dumped> = (
  ...args: Arguments<Args>
) => Reply<Received<Awaited<Result>, Dumped>>;

type Members<T, Dumped> = {
  readonly [Key in keyof Boxed<T> as Exclude<Key, Unreachable>]-?: Member<Pick<Boxed<T>, Key>[Key], Dumped>;
};

/** Gives an array or a string the keys of an ordinary object, so that a mapped type lists its methods. */
type Boxed<T> = T extends string | number | bigint | readonly unknown[] ? T & Unboxed : T;
type Unboxed = { readonly [remote]?: never };

type Member<T, Dumped> = 0 extends 1 & T
  ? UntypedMember
  : [NonNullable<T>] extends [never]
    ? Readout<T>
    : [NonNullable<T>] extends [RemoteOf<unknown>]
      ? NonNullable<T> & Readout<T>
      : [NonNullable<T>] extends [AnyFunction]
        ? Callable<NonNullable<T>, Dumped>
        : [NonNullable<T>] extends [PromiseLike<unknown> | Primitive]
          ? Readout<Received<Awaited<T>, Dumped>>
          : Readout<Received<T, Dumped>> & Remote<NonNullable<T>, Dumped>;

/** A field, which is read when it is awaited. */
type Readout<T> = Pick<Promise<T>, 'then' | 'catch' | 'finally'>;
