import type { Tuple } from './messages.js';

declare const matches: unique symbol;

export interface Anything {
  readonly [matches]: 'anything';
}
export interface Range<T> {
  readonly [matches]: { range: T };
}
export interface OneOf<Choice> {
  readonly [matches]: { oneOf: Choice };
}
export interface AllOf<Slots> {
  readonly [matches]: { allOf: Slots };
}

/**
 * An array, a plain object, `match.any` or `match.oneOf`. An interface counts, though it has no index signature. The
 * symbols rule out a range, a function, a regular expression, a date, and collections and promises.
 */
export type Template = object & {
  readonly [matches]?: 'anything' | { oneOf: object };
  readonly [Symbol.hasInstance]?: never;
  readonly [Symbol.match]?: never;
  readonly [Symbol.toPrimitive]?: never;
  readonly [Symbol.toStringTag]?: never;
};

/** The keys or positions of a tuple. */
type FieldOf<T> = T extends readonly unknown[] ? number : keyof T & (string | number);

/** The type of the tuples that a template matches. */
export type Matched<T> = T extends Anything
  ? Tuple
  : T extends OneOf<infer Choice>
    ? Matched<Choice>
    : { -readonly [Key in keyof T]: Filled<T[Key]> };

type Filled<Slot> = Slot extends Anything
  ? unknown
  : Slot extends Range<infer T>
    ? T
    : Slot extends OneOf<infer Choice>
      ? Filled<Choice>
      : Slot extends AllOf<infer Slots>
        ? FilledAll<Slots>
        : Slot extends StringConstructor | RegExp
          ? string
          : Slot extends NumberConstructor
            ? number
            : Slot extends BooleanConstructor
              ? boolean
              : Slot extends BigIntConstructor
                ? bigint
                : Slot extends ArrayConstructor
                  ? unknown[]
                  : Slot extends ObjectConstructor
                    ? Record<string, unknown>
                    : Slot;

type FilledAll<Slots> = Slots extends readonly [infer First, ...infer Rest] ? Filled<First> & FilledAll<Rest> : unknown;

/** The type that a template matches in a subspace whose tuples are all `Own`. */
export type Found<T, Own> = object extends Own ? Matched<T> : T extends Anything ? Own : Matched<T> & Own;

export interface WaitOptions {
  /** Milliseconds after which it rejects with `ERR_TIMEOUT`. Default: no limit. */
  timeout?: number;
  signal?: AbortSignal;
}

export interface WriteOptions {
  /** Milliseconds after which the tuple expires. Default: never. */
  ttl?: number;
  /** The tuple goes when its writer closes the space or dies. It is never stored on disk. */
  ephemeral?: boolean;
}

/** A tuple that was written. Both methods resolve to false if it is no longer in the space. */
export interface Entry {
  /** Gives it `ttl` milliseconds from now. */
  renew(ttl: number): Promise<boolean>;
  cancel(): Promise<boolean>;
}

/** A tuple that returns to the space unless it is completed in time. Disposing of it releases it. */
export interface TupleLease<T = Tuple> extends AsyncDisposable {
  readonly tuple: T;
  /** Consumes the tuple and writes these, as one change. If the lease is over it rejects with `ERR_RELEASED`. */
  complete(...tuples: object[]): Promise<void>;
  /** Restarts the lease's `ttl`. If the lease is over it rejects with `ERR_RELEASED`. */
  renew(ttl?: number): Promise<void>;
  /** Gives the tuple back. */
  release(): Promise<void>;
}

export interface SpaceEvent<T = Tuple> {
  event: 'write' | 'take' | 'expire' | 'pulse';
  tuple: T;
  /** The number of the change. It rises by one with each change in the space. */
  tick: number;
}

/** What a transaction can do. Nobody else sees any of it until the transaction's function has returned. */
export interface Transaction<Own = object> {
  read<const T extends Template>(template: T): Promise<Found<T, Own>>;
  take<const T extends Template>(template: T): Promise<Found<T, Own>>;
  tryRead<const T extends Template>(template: T): Promise<Found<T, Own> | undefined>;
  tryTake<const T extends Template>(template: T): Promise<Found<T, Own> | undefined>;
  write(tuple: Own, options?: WriteOptions): void;
  pulse(tuple: Own): void;
}

/** The operations of a space, or of a subspace whose tuples are `Own`. */
export interface Subspace<Own = object> {
  /** Resolves once the tuple is visible and, with `dir`, on disk. */
  write(tuple: Own, options?: WriteOptions): Promise<Entry>;
  /** Reaches waiting readers and watchers. It is not stored, and cannot be taken. */
  pulse(tuple: Own): Promise<void>;
  /** Waits for a match, and leaves it in the space. */
  read<const T extends Template>(template: T, options?: WaitOptions): Promise<Found<T, Own>>;
  /** Waits for a match, and removes it. A take that times out or is aborted loses no tuple. */
  take<const T extends Template>(template: T, options?: WaitOptions): Promise<Found<T, Own>>;
  tryRead<const T extends Template>(template: T): Promise<Found<T, Own> | undefined>;
  tryTake<const T extends Template>(template: T): Promise<Found<T, Own> | undefined>;
  /** Every match, oldest first. */
  readAll<const T extends Template>(template: T): Promise<Found<T, Own>[]>;
  /** Takes a match for `ttl` milliseconds, or with no `ttl` until this client goes. */
  lease<const T extends Template>(
    template: T,
    options?: WaitOptions & { ttl?: number },
  ): Promise<TupleLease<Found<T, Own>>>;
  /** The changes from this call on. With `existing`, the matches that are there come first, as writes. */
  watch<const T extends Template>(
    template: T,
    options?: { existing?: boolean; signal?: AbortSignal },
  ): AsyncIterableIterator<SpaceEvent<Found<T, Own>>>;
  /** All or nothing, and serializable. `task` starts again whenever something that it relied on changes. */
  transaction<R>(task: (tx: Transaction<Own>) => R | PromiseLike<R>, options?: WaitOptions): Promise<R>;
}

export interface Space extends Subspace, AsyncDisposable {
  /** The address for `connectSpace`: that of `listen` if it was given, and otherwise a temp Unix socket. */
  readonly uri: string;
  /** The owner's process. */
  readonly pid: number;
  /** A named subset: the tuples that match a template. `index` lists the fields that get a range index. */
  subspace<const T extends Template>(
    name: string,
    template: T,
    options?: { index?: readonly FieldOf<Matched<T>>[] },
  ): Subspace<Readonly<Matched<T>>>;
  /** Ends this client. For the one that created the space, it also shuts the owner down. */
  close(): Promise<void>;
}
