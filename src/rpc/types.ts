// The types of proxies. Each rule here has its twin at run time in `wire/lower.ts`, and they are tested together.
import type { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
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
export type Reference<T> = Remote<T> & Disposable;

/** A proxy for an object whose type was not given. */
export interface Untyped extends RemoteOf<Record<string, unknown>> {
  (...args: unknown[]): Promise<unknown>;
  readonly [member: string]: Untyped & Readout<unknown>;
}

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
      : T extends Dumped
        ? Copy<T>
        : T extends Whole | AbortSignal | Readable | ReadableStream
          ? T extends Readable
            ? Readable
            : T
          : T extends Unsendable
            ? never
            : T extends AnyFunction
              ? Callable<T, never> & Disposable
              : T extends AsyncIterable<infer Item> | IterableIterator<infer Item>
                ? RemoteStream<Received<Item>>
                : ReceivedObject<T, Dumped>;

type ReceivedObject<T, Dumped> = T extends readonly unknown[]
  ? AddsMethods<T, unknown[]> extends true
    ? Reference<T>
    : number extends T['length']
      ? T extends unknown[]
        ? Received<T[number], Dumped>[]
        : readonly Received<T[number], Dumped>[]
      : { [Key in keyof T]: Received<T[Key], Dumped> }
  : T extends ReadonlyMap<infer Key, infer Value>
    ? AddsMethods<T, Map<unknown, unknown>> extends true
      ? Reference<T>
      : Map<Received<Key>, Received<Value>>
    : T extends ReadonlySet<infer Value>
      ? AddsMethods<T, Set<unknown>> extends true
        ? Reference<T>
        : Set<Received<Value>>
      : [MethodKeys<T>] extends [never]
        ? { [Key in keyof T]: Received<T[Key], Dumped> }
        : Reference<T>;

/** The data of a `T`, without its methods: what `run` resolves to, and what `dumped` gives. */
export type Copy<T> = unknown extends T
  ? T
  : T extends Primitive | Whole
    ? T
    : T extends AnyFunction | Unsendable | AsyncIterable<unknown> | IterableIterator<unknown>
      ? never
      : T extends ReadonlyMap<infer Key, infer Value>
        ? Map<Copy<Key>, Copy<Value>>
        : T extends ReadonlySet<infer Value>
          ? Set<Copy<Value>>
          : T extends readonly (infer Item)[]
            ? number extends T['length']
              ? Copy<Item>[]
              : { [Key in keyof T]: Copy<T[Key]> }
            : { [Key in keyof T as Exclude<Key, symbol | MethodKeys<T>>]: Copy<T[Key]> };

/** What a caller may pass where the callee declares a `T`. */
export type Argument<T> = unknown extends T
  ? T
  : T extends RemoteOf<infer Original>
    ? RemoteOf<Original> | Ref<Original>
    : T extends Primitive | AnyFunction | Whole
      ? Exclude<T, symbol>
      : T extends ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | readonly unknown[]
        ? T
        : T extends Unsendable
          ? never
          : [MethodKeys<T>] extends [never]
            ? T
            : T | RemoteOf<T>;

export type Arguments<List extends readonly unknown[]> = { [Index in keyof List]: Argument<List[Index]> };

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
type Primitive = string | number | boolean | bigint | null | undefined | void;
type Whole = Date | RegExp | Error | URL | ArrayBuffer | ArrayBufferView | CopiedClasses[keyof CopiedClasses];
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

/** A method that needs no change keeps its own type, and with it its generics and overloads. */
type Callable<T, Dumped> = T extends (...args: infer Args) => infer Result
  ? [Result, Received<Awaited<Result>, Dumped>, Arguments<Args>] extends [Promise<unknown>, Awaited<Result>, Args]
    ? [Awaited<Result>, Args] extends [Received<Awaited<Result>, Dumped>, Arguments<Args>]
      ? T
      : Mapped<Args, Result, Dumped>
    : Mapped<Args, Result, Dumped>
  : unknown;

type Mapped<Args extends readonly unknown[], Result, Dumped> = (
  ...args: Arguments<Args>
) => Reply<Received<Awaited<Result>, Dumped>>;

type Members<T, Dumped> = {
  readonly [Key in keyof Boxed<T> as Exclude<Key, Unreachable>]-?: Member<Pick<Boxed<T>, Key>[Key], Dumped>;
};

/** Gives an array or a string the keys of an ordinary object, so that a mapped type lists its methods. */
type Boxed<T> = T extends string | number | bigint | readonly unknown[] ? T & object_ : T;
type object_ = { readonly [remote]?: never };

type Member<T, Dumped> = 0 extends 1 & T
  ? Untyped & Readout<T>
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
