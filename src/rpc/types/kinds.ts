/// <reference types="node" preserve="true" />
// The kinds of value that the types distinguish. Each has a run-time counterpart in `src/wire/`, tested along with it.
import type { KeyObject, X509Certificate } from 'node:crypto';
import type { Ref } from '../../wire/values/registry.js';

declare const remote: unique symbol;
declare const copied: unique symbol;
declare const handedOver: unique symbol;

/** A socket or a server that `transfer` has marked. It arrives as a `T`. */
export type Transfer<T> = T & { readonly [handedOver]: T };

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

/** A marker for "all class instances" in `Dumped`, the union of the types that are copied despite having methods. */
export interface Instances {
  readonly [copied]: never;
}

/** What the options `dumped` and `copies` make copies of. */
export type CopiedOf<T, Dumped, Copies> =
  ([Dumped] extends [true] ? T : never) | ([Copies] extends [true] ? Instances : never);

/** Tells a class instance from an object literal: only the type of a literal fits an index signature. */
export type IsCopiedInstance<T, Dumped> = Instances extends Dumped
  ? T extends Record<string, unknown>
    ? false
    : true
  : false;

export type AnyFunction = (...args: never[]) => unknown;

// biome-ignore lint/suspicious/noConfusingVoidType: a method that returns void gives a Promise<void>
export type Nothing = undefined | void;
export type Primitive = string | number | boolean | bigint | null | Nothing;
/** The types that are copied unchanged. `Error` requires a `stack` key, or any `{ name, message }` would match. */
export type Whole<T> =
  | (Date | RegExp | URL | ArrayBuffer | ArrayBufferView | CopiedClasses[keyof CopiedClasses])
  | ('stack' extends keyof T ? Error : never);
/** Built-in classes that are copied whole whenever they are not passed by reference. */
export type PlatformValue = Headers | URLSearchParams | FormData | Blob | KeyObject | X509Certificate | Intl.Locale;
export type Stream<Item> = AsyncIterable<Item> | IterableIterator<Item>;
/** Matched structurally, since the DOM and Node each declare a `ReadableStream`. */
export type WebStream = { getReader: AnyFunction; pipeTo: AnyFunction };
export type Linked =
  AnyFunction | Transfer<object> | RemoteOf<unknown> | Ref<object> | AbortSignal | WebStream | Stream<unknown>;
export type Unsendable =
  symbol | PromiseLike<unknown> | SharedArrayBuffer | { readonly [Symbol.toStringTag]: 'WeakRef' } | Weak;
type Weak = (WeakMap<object, unknown> | WeakSet<object>) & { size?: never };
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
export type AddsMethods<T, Base> = [MethodKeys<Omit<T, keyof Base | `${number}`>>] extends [never] ? false : true;

/** Gives an array or a string the keys of an ordinary object, so that a mapped type lists its methods. */
export type Boxed<T> = T extends string | number | bigint | readonly unknown[] ? T & Unboxed : T;
type Unboxed = { readonly [remote]?: never };
