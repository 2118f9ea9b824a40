/**
 * A table from objects to values, kept in a private field on each object. A `WeakMap` would do the same, but it never
 * shrinks after a flood of callbacks, and its size slows every garbage collection.
 */
export interface PrivateMap {
  has(object: unknown): boolean;
  get(object: unknown): unknown;
  /** Call at most once for each object. */
  set(object: object, value: unknown): void;
}

/** A constructor that returns another object makes its subclass put its private fields on that object. */
class Carrier {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is its purpose
    return object;
  }
}

class Entry extends Carrier {
  readonly #value: unknown;

  constructor(object: object, value: unknown) {
    super(object);
    this.#value = value;
  }

  static has(object: unknown): object is Entry {
    return (typeof object === 'function' || (typeof object === 'object' && object !== null)) && #value in object;
  }

  static get(object: unknown): unknown {
    return Entry.has(object) ? object.#value : undefined;
  }
}

export const privateMap: PrivateMap = {
  has: Entry.has,
  get: Entry.get,
  set: (object, value) => void new Entry(object, value),
};
