/**
 * A value travels as a tree that MessagePack carries without change: a scalar stands for itself, and everything else
 * is a node, an array that starts with one of these tags. `docs/protocol.md` gives each node's fields.
 */
export const Tag = {
  Array: 0,
  Shape: 1,
  Seen: 2,
  Link: 3,
  MinusZero: 4,
  BigInt: 5,
  Utf8: 6,
  Utf16: 7,
  Entries: 8,
  Sparse: 9,
  Map: 10,
  Set: 11,
  Date: 12,
  RegExp: 13,
  Url: 14,
  Boxed: 15,
  ArrayBuffer: 16,
  View: 17,
  Error: 18,
  Instance: 19,
  Custom: 20,
  Aborted: 21,
  /** No longer written, but a stored job of a queue's `map` may still be wrapped in this node. */
  Scope: 22,
  /** Only in the reply to a sync call: refers to the caller's original of the nth object in the arguments. */
  Original: 23,
  /** Only between a parent and its child: a view of a shared buffer. */
  SharedView: 24,
  /** This tag plus n: an object with the keys of the message's nth `Shape` node. */
  FirstShape: 32,
} as const;

export type Node = unknown[];

export const NONE: readonly never[] = [];

export const MAX_DEPTH = 1000;

/** Bytes and text of at least this size are sent beside the tree as a blob, which saves copying them in and out. */
export const BLOB_BYTES: number = 16 * 1024;

/** Whether MessagePack returns this value as it was given. */
export function isScalar(value: unknown): boolean {
  switch (typeof value) {
    case 'number':
      return value !== 0 || 1 / value > 0;
    case 'string':
      return value.length < BLOB_BYTES && survivesUtf8(value);
    case 'boolean':
    case 'undefined':
      return true;
    default:
      return value === null;
  }
}

/** UTF-8 has no lone surrogates, and its decoders drop a leading byte-order mark. */
export function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && (text.length === 0 || text.charCodeAt(0) !== 0xfeff);
}

/** Adds an own field whatever the prototype holds: plain assignment would call a setter, such as `__proto__`. */
export function defineField(object: object, key: PropertyKey, value: unknown, enumerable = true): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}
