/**
 * A table from objects to values, kept in a private field on each object. A `WeakMap` would do the same, but after a
 * flood of callbacks it stays as large as it ever was, and it slows every collection meanwhile.
 */
export interface Stamps {
  has(object: unknown): boolean;
  get(object: unknown): unknown;
  /** Once for each object. */
  set(object: object, value: unknown): void;
}

/** A constructor that returns another object makes its subclass put its private fields on that object. */
class Carrier {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is its purpose
    return object;
  }
}

class Stamp extends Carrier {
  readonly #value: unknown;

  constructor(object: object, value: unknown) {
    super(object);
    this.#value = value;
  }

  static has(object: unknown): object is Stamp {
    return (typeof object === 'function' || (typeof object === 'object' && object !== null)) && #value in object;
  }

  static get(object: unknown): unknown {
    return Stamp.has(object) ? object.#value : undefined;
  }
}

export const stamps: Stamps = { has: Stamp.has, get: Stamp.get, set: (object, value) => void new Stamp(object, value) };
