import type {
  AddsMethods,
  Linked,
  MethodKeys,
  PlatformValue,
  Primitive,
  Transfer,
  Unsendable,
  Whole,
} from './kinds.js';

/** The data of a `T`, without its methods: what `run` resolves to, and what `dumped` gives. */
export type Copy<T> = unknown extends T
  ? T
  : T extends Transfer<infer Handle extends object>
    ? Handle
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
