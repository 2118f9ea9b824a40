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
  Unsendable,
  WebStream,
  Whole,
} from './kinds.js';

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

/**
 * A proxy's signature has `unknown` for each type parameter, which the callbacks in the library's own types would not
 * fit.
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

/** A callback runs in another process, so the callee gets a promise. Let it expect one, or use `sync` or `evaluate`. */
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
