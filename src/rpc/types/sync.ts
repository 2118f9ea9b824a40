// The types of sync proxies. A sync proxy has nearly the type of its object, so a signature is rewritten only if no
// type information is lost, or if a promise has to be unwrapped.

import type { Copy } from './copy.js';
import type { AnyFunction, Instances, IsCopiedInstance, MethodKeys, Primitive, RemoteOf, Whole } from './kinds.js';
import type { Overloads, Signature } from './overloads.js';
import type { Received } from './remote.js';

declare const syncProxy: unique symbol;

/** What any sync proxy of a `T` has. */
export interface SyncOf<T, Dumped = unknown> extends RemoteOf<T, Dumped> {
  readonly [syncProxy]: true;
}

/** A sync proxy for a `T` in another process: calls block and return values, and fields are read and set directly. */
export type Sync<T, Dumped = never> = unknown extends T
  ? UntypedSync
  : SyncOf<T, Dumped> & Calls<T, Dumped> & Constructs<T, Dumped> & Members<T, Dumped> & Items<T, Dumped>;

/** A sync proxy for an object whose type was not given. */
export interface UntypedSync extends SyncOf<Record<string, unknown>>, Iterable<unknown> {
  (...args: unknown[]): unknown;
  [member: string]: UntypedSync;
}

/** What a sync call gives when the method returns a `T`. */
export type SyncResult<T, Dumped> = 0 extends 1 & T
  ? T
  : T extends Promise<infer Value>
    ? Synced<Value, Dumped>
    : Synced<T, Dumped>;

type Synced<T, Dumped, IsField = false> = unknown extends T
  ? T
  : T extends
        | Primitive
        | symbol
        | Whole<T>
        | RemoteOf<unknown>
        | AbortSignal
        | ReadonlyMap<unknown, unknown>
        | ReadonlySet<unknown>
    ? T
    : T extends AnyFunction | AsyncIterable<unknown> | Iterator<unknown>
      ? Nested<T, Dumped, IsField>
      : T extends Exclude<Dumped, Instances>
        ? Copy<T>
        : T extends readonly (infer Item)[]
          ? [MethodKeys<Item>] extends [never]
            ? T
            : Item[] extends T
              ? Synced<Item, Dumped, IsField>[]
              : T
          : [MethodKeys<T>] extends [never]
            ? Instances extends Dumped
              ? Received<T, Dumped>
              : T
            : IsCopiedInstance<T, Dumped> extends true
              ? Received<T, Dumped>
              : Nested<T, Dumped, IsField>;

/**
 * A sync proxy sent back to its owner arrives as the original, so it must be assignable to `T`. Its own signatures come
 * first. A field has one type for reading and writing, and the value written need not be a sync proxy.
 */
type Nested<T, Dumped, IsField> = IsField extends true ? Members<T, Dumped> & T : Sync<T, Dumped> & T & Disposable;

type Members<T, Dumped> = {
  [Key in keyof T as Exclude<Key, symbol>]: Member<T[Key], Dumped>;
};

type Member<T, Dumped> = 0 extends 1 & T
  ? T
  : T extends AnyFunction | Class
    ? Calls<T, Dumped> & Constructs<T, Dumped> & ([keyof T] extends [never] ? unknown : Members<T, Dumped>)
    : T extends Promise<unknown>
      ? SyncResult<T, Dumped>
      : Synced<T, Dumped, true>;

type Class = abstract new (...args: never[]) => unknown;

type Items<T, Dumped> =
  T extends Iterable<infer Item>
    ? Iterable<Synced<Item, Dumped>>
    : T extends AsyncIterable<infer Item>
      ? Iterable<Synced<Item, Dumped>>
      : unknown;

type Constructs<T, Dumped> = T extends new (
  ...args: infer Args
) => infer Instance
  ? (IsAllOf<T, new (...args: Args) => Instance> extends true ? true : HasPromise<Instance>) extends true
    ? (new (...args: Args) => Synced<Instance, Dumped>) & T
    : T
  : unknown;

type Calls<T, Dumped> =
  Overloads<T> extends infer All extends Signature[]
    ? MustChange<T, All[number]['args'], All[number]['result'], All[5], Dumped> extends true
      ? Call<All[0], Dumped> &
          Call<All[1], Dumped> &
          Call<All[2], Dumped> &
          Call<All[3], Dumped> &
          Call<All[4], Dumped> &
          Call<All[5], Dumped> &
          ([All[0]] extends [All[1]] ? unknown : T)
      : T
    : T extends (...args: infer Args) => infer Result
      ? [Result] extends [Promise<unknown>]
        ? Returning<Args, Result, Dumped>
        : T
      : T extends AnyFunction
        ? T
        : unknown;

type Call<One extends Signature, Dumped> = Returning<One['args'], One['result'], Dumped>;
type Returning<Args extends unknown[], Result, Dumped> = (...args: Args) => SyncResult<Result, Dumped>;

/** Generics cannot be detected in an overloaded function, so its signatures are kept unless a promise is involved. */
type MustChange<T, Args extends unknown[], Result, Last extends Signature, Dumped> = 0 extends 1 & Result
  ? false
  : [Extract<Result, Promise<unknown>> | Extract<Dumped, Instances>] extends [never]
    ? [Args, Result, Last['args']] extends [Last['args'], Last['result'], Args]
      ? IsAllOf<T, (...args: Args) => Result>
      : HasPromise<Result>
    : true;

/** Whether `Signature` describes the function completely, which means that the function has no generics. */
type IsAllOf<T, Signature> = Signature & { [Key in keyof T]: T[Key] } extends T ? true : false;

/** Whether `T` is an async iterable or has an async method. A sync proxy makes both synchronous. */
type HasPromise<T> = true extends (
  T extends Primitive
    ? false
    : T extends AsyncIterable<unknown>
      ? true
      : { [Key in keyof T]: IsAsync<T[Key]> }[keyof T]
)
  ? true
  : false;
type IsAsync<T> = 0 extends 1 & T
  ? false
  : T extends (...args: never[]) => infer Result
    ? 0 extends 1 & Result
      ? false
      : Result extends Promise<unknown>
        ? true
        : false
    : false;
