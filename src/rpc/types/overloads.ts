// TypeScript infers overloads only through a pattern with a fixed number of signatures, counted from the last. For a
// function with fewer overloads, the first one is repeated. Each type parameter becomes its constraint.

/** The parameters and the result of the last six overloads, or `undefined` if the function does not fit the pattern. */
export type Overloads<T> = T extends {
  (...args: infer A1): void;
  (...args: infer A2): void;
  (...args: infer A3): void;
  (...args: infer A4): void;
  (...args: infer A5): void;
  (...args: infer A6): infer Last;
}
  ? [
      Overload<T, A1, 5, Last>,
      Overload<T, A2, 4, Last>,
      Overload<T, A3, 3, Last>,
      Overload<T, A4, 2, Last>,
      Overload<T, A5, 1, Last>,
      { args: A6; result: Last },
    ]
  : undefined;

export interface Signature {
  args: unknown[];
  result: unknown;
}

/** Inferring a result from a recursive constraint never ends, so the last overload's result is used where it fits. */
interface Overload<T, Args extends unknown[], Later, Last> {
  args: Args;
  result: IsRecursive<Args[0]> extends true
    ? T extends (...args: Args) => Last
      ? Last
      : ResultOf<T, Later>
    : ResultOf<T, Later>;
}

/** Whether it is a union, one of whose members has a field of the whole union. */
type IsRecursive<Union> = true extends HoldsUnion<Union, Union> ? true : false;
type HoldsUnion<Member, Union> = Member extends object
  ? [Union] extends [Member]
    ? false
    : {
        [Key in keyof Member]-?: string extends Key
          ? false
          : unknown extends Member[Key]
            ? false
            : [Union, Member[Key]] extends [Member[Key], Union]
              ? true
              : false;
      }[keyof Member]
  : false;

/** The result type of the overload that is followed by `Later` more overloads. */
type ResultOf<T, Later> = Later extends 1
  ? T extends { (...args: never): infer Result; (...args: never): void }
    ? Result
    : never
  : Later extends 2
    ? T extends { (...args: never): infer Result; (...args: never): void; (...args: never): void }
      ? Result
      : never
    : Later extends 3
      ? T extends {
          (...args: never): infer Result;
          (...args: never): void;
          (...args: never): void;
          (...args: never): void;
        }
        ? Result
        : never
      : Later extends 4
        ? T extends {
            (...args: never): infer Result;
            (...args: never): void;
            (...args: never): void;
            (...args: never): void;
            (...args: never): void;
          }
          ? Result
          : never
        : T extends {
              (...args: never): infer Result;
              (...args: never): void;
              (...args: never): void;
              (...args: never): void;
              (...args: never): void;
              (...args: never): void;
            }
          ? Result
          : never;
