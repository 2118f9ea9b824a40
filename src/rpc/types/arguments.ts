// What can be passed in a call.

import type { Ref } from '../../wire/values/registry.js';
import type {
  AnyFunction,
  Instances,
  Linked,
  MethodKeys,
  Nothing,
  PlatformValue,
  Primitive,
  RemoteOf,
  Transfer,
  Unsendable,
  WebStream,
  Whole,
} from './kinds.js';

/**
 * What a caller may pass for a parameter of type `T`: a `T`, unless no `T` can work, or a value that arrives as a `T`.
 */
export type Argument<T, Dumped = never> = unknown extends T
  ? T
  : false extends IsRefused<NonNullable<T>, Dumped>
    ? T | StandIn<T>
    : StandIn<T>;

/** Optional and nested methods may be absent from the actual value, so they are left to the run-time check. */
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

/** An object with synchronous methods cannot be copied. A reference sent back to its owner arrives as the original. */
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
        ? RemoteOf<T> | Ref<T & object> | Transfer<T & object>
        : ArgumentFields<T> | RemoteOf<T> | Ref<T & object>;

type ArgumentFields<T> = { [Key in keyof T]: Key extends symbol ? T[Key] : Argument<T[Key]> | Unerased<T[Key]> };

/**
 * A proxy's signature replaces each type parameter with `unknown`, which the callbacks in a library's own types would
 * not fit.
 */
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

declare const refused: unique symbol;

/**
 * A callback runs in another process, so it returns a promise to the callee. Declare it so, or use `sync` or
 * `evaluate`.
 */
export interface CallbackMustReturnAPromise {
  readonly [refused]: never;
}

/** Whether the caller of such a function would be misled by a promise. */
type IsSynchronous<T> = T extends (...args: never[]) => infer Result
  ? [Result] extends [Nothing]
    ? false
    : Promise<never> extends Result
      ? false
      : true
  : false;
