import { ForklineError, protocolError } from '../errors.js';
import { Lowering, type Mode } from './lower.js';
import { packTree, unpackTree, vetTree } from './msgpack.js';
import { DecodeFailure, Raising } from './raise.js';
import { Refusal } from './refusal.js';
import { registry } from './registry.js';
import { scalarBound } from './scalars.js';

/** A snapshot of the values of one message. It belongs to no connection, so it can wait in a queue or be sent again. */
export interface Parcel {
  readonly nodes: unknown[];
  /** The most bytes that the nodes take as scalars, or -1 if they are a tree. */
  readonly bound: number;
  readonly links: readonly object[];
  readonly blobs: readonly Uint8Array[];
  /** The nodes are the items of the message's one value. Only a channel can send such a parcel. */
  readonly isList?: boolean;
  /** Set by whoever may send it a second time. Otherwise the memory of its blobs is reused once they are written. */
  kept?: boolean;
}

const MAX_LIST_ITEMS = 32;
/** Within the smallest limit on messages. */
const MAX_LIST_BYTES = 4096;

export const NONE: readonly never[] = [];

/** Wraps a call's arguments, and may keep the array. Throws `ERR_UNSENDABLE` with the path to a bad value. */
export function wrapArguments(args: unknown[], mode: Mode = 'argument'): Parcel {
  const bound = scalarBound(args);
  if (bound >= 0) return { nodes: args, bound, links: NONE, blobs: NONE };
  return lower(args, new Lowering(mode), (index) => `args[${index}]`);
}

/** Wraps one value. `name` starts the path in an error. */
export function wrapValue(value: unknown, mode: Mode, name: string, dumped?: unknown): Parcel {
  const nodes = [value];
  const bound = scalarBound(nodes);
  if (bound >= 0) return { nodes, bound, links: NONE, blobs: NONE };
  return lower(nodes, new Lowering(mode, dumped), () => name);
}

/** A short array of scalars, which needs no tree. Undefined for any other value. */
export function wrapList(value: unknown): Parcel | undefined {
  if (!Array.isArray(value) || value.length > MAX_LIST_ITEMS || registry.marked?.has(value)) return undefined;
  try {
    if (Object.getPrototypeOf(value) !== Array.prototype) return undefined;
    const nodes = Object.values(value);
    const isDense = nodes.length === value.length && nodes.every((_, index) => index in value);
    const bound = isDense ? scalarBound(nodes) : -1;
    return bound >= 0 && bound <= MAX_LIST_BYTES ? { nodes, bound, links: NONE, blobs: NONE, isList: true } : undefined;
  } catch {
    // The full walk meets the same getter, and says where it is.
    return undefined;
  }
}

function lower(values: unknown[], lowering: Lowering, nameOf: (index: number) => string): Parcel {
  const nodes: unknown[] = [];
  try {
    for (const value of values) nodes.push(lowering.value(value, 0));
  } catch (thrown) {
    throw Refusal.from(thrown).toError(nameOf(nodes.length));
  }
  return { nodes, bound: -1, links: lowering.links, blobs: lowering.blobs };
}

/** The bytes of a parcel's tree. Its blobs and links travel beside them. */
export function packParcel(parcel: Parcel, trusted = false): Buffer {
  return packTree(parcel.nodes, trusted);
}

/**
 * The values that `packParcel` packed. Throws a `DecodeFailure` where a registered class or a limit is at fault, and
 * `ERR_PROTOCOL` for anything else. Each blob must be alone in its `ArrayBuffer`, which the values take over.
 */
export function unpackParcel(
  bytes: Buffer,
  links: readonly unknown[],
  blobs: readonly Buffer[],
  trusted: boolean,
): unknown[] {
  try {
    if (!trusted) vetTree(bytes);
    const nodes = unpackTree(bytes);
    if (!Array.isArray(nodes)) throw protocolError('a message that is not a list');
    const raising = new Raising(links, blobs, trusted);
    return nodes.map((node) => raising.top(node));
  } catch (thrown) {
    if (thrown instanceof DecodeFailure || thrown instanceof ForklineError) throw thrown;
    throw protocolError('a malformed value', thrown);
  }
}
