/// <reference types="node" preserve="true" />
// The types of proxies. Each rule here has its twin at run time in `wire/encoder.ts`, and they are tested together.
import type { KeyObject, X509Certificate } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import type { Ref } from '../wire/registry.js';
import type { Overloads, Signature } from './overloads.js';

declare const remote: unique symbol;
declare const copied: unique symbol;

/**
 * Lists the classes given to `registerClass`, so that the types know that they are copied:
 * `declare module 'forkline' { interface CopiedClasses { Point: Point } }`
 */
// biome-ignore lint/suspicious/noEmptyInterface: users merge their classes into it
export interface CopiedClasses {}

/** What any proxy for a `T` has. */
export interface RemoteOf<T, Dumped = unknown> {
  readonly [remote]: T;
  [copied]?(dumped: Dumped): void;
}

/** Stands for every class instance, where the types list what is copied although it has methods. */
export interface Instances {
  readonly [copied]: never;
}

/** What the options `dumped` and `copies` make copies of. */
export type CopiedOf<T, Dumped, Copies> =
  ([Dumped] extends [true] ? T : never) | ([Copies] extends [true] ? Instances : never);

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

/** Only the type of an object literal fits an index signature, and such an object is no instance. */
export type IsCopiedInstance<T, Dumped> = Instances extends Dumped
  ? T extends Record<string, unknown>
    ? false
    : true
  : false;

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

/** The data of a `T`, without its methods: what `run` resolves to, and what `dumped` gives. */
export type Copy<T> = unknown extends T
  ? T
  : T extends Linked | Unsendable
    ? never
    : T extends Primitive | Whole<T> | PlatformValue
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

/** What a caller may pass where the callee declares a `T`: any `T`, unless none could work, and what arrives as one. */
export type Argument<T, Dumped = never> = unknown extends T
  ? T
  : false extends IsRefused<NonNullable<T>, Dumped>
    ? T | StandIn<T>
    : StandIn<T>;

/** An optional method, or one deeper down, may well be absent. That is for the run time to see. */
type IsRefused<T, Dumped> = T extends RemoteOf<unknown> | Unsendable
  ? true
  : T extends Primitive | Whole<T> | PlatformValue | Linked | Iterable<unknown>
    ? IsSynchronous<T>
    : Instances extends Dumped
      ? false
      : AnyFunction extends T
        ? false
        : true extends IsSynchronous<T[MethodKeys<T> & keyof T]>
          ? true
          : false;

type StandIn<T> =
  T extends RemoteOf<infer Original>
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

type ArgumentFields<T> = { [Key in keyof T]: Key extends symbol ? T[Key] : Argument<T[Key]> | Unerased<T[Key]> };

/** A proxy's signature has `unknown` for each type parameter, which the callbacks in the library's own types would not fit. */
type Unerased<T> = T extends (...args: infer Args) => infer Result
  ? { bivariant(...args: Args): Result }['bivariant']
  : T extends Primitive | Whole<T> | Linked | Iterable<unknown> | Unsendable
    ? never
    : [MethodKeys<T>] extends [never]
      ? never
      : { readonly [Key in MethodKeys<T>]: AnyFunction };

export type Arguments<List extends readonly unknown[], Dumped = never> = {
  [Index in keyof List]: [List[Index]] extends [never] ? Unknowable : Argument<List[Index], Dumped>;
};

/** A parameter whose type depends on a type parameter, which a proxy's signature has lost. Most are listeners. */
type Unknowable = { listen(...args: unknown[]): unknown }['listen'] | Primitive | object;

/** A callback runs in another process, so the callee gets a promise. Let it expect one, or use `sync` or `evaluate`. */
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
      : T extends PlatformValue
        ? T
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
export type Primitive = string | number | boolean | bigint | null | Nothing;
/** What is copied as it is. Anything with a name and a message would pass for an `Error`, but for its stack. */
export type Whole<T> =
  | (Date | RegExp | URL | ArrayBuffer | ArrayBufferView | CopiedClasses[keyof CopiedClasses])
  | ('stack' extends keyof T ? Error : never);
/** What is copied whole wherever it is not a reference. */
type PlatformValue = Headers | URLSearchParams | FormData | Blob | KeyObject | X509Certificate | Intl.Locale;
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

/** `never` if a signature is as true of the proxy as of the original. */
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
        ? RemoteFunction<NonNullable<T>, Dumped>
        : [NonNullable<T>] extends [PromiseLike<unknown> | Primitive]
          ? Readout<Received<Awaited<T>, Dumped>>
          : Readout<Received<T, Dumped>> & Remote<NonNullable<T>, Dumped>;

/** A field, which is read when it is awaited. */
type Readout<T> = Pick<Promise<T>, 'then' | 'catch' | 'finally'>;
