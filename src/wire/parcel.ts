import { LIST, SCALARS, TAPE, TREE } from './frames/frame.js';
import { scalarBound } from './frames/scalars.js';
import { TapeWriter } from './tape/tape-writer.js';
import { TreeWriter } from './tree/tree-writer.js';
import { isDense } from './values/arrays.js';
import { Encoder } from './values/encoder.js';
import { NONE } from './values/nodes.js';
import { Refusal } from './values/refusal.js';
import { registry } from './values/registry.js';
import { sharing } from './values/sharing.js';
import type { Mode, Terms } from './values/terms.js';
import { abandonHandlesIn } from './values/unshared.js';
import { Overflow, tooLarge } from './values/writer.js';

/** A snapshot of the values of one message. It belongs to no connection, so it can wait in a queue or be sent again. */
export interface Parcel {
  /** The flags of its frame, which name its form. */
  readonly form: number;
  /** How many values it holds. */
  readonly count: number;
  /** The scalars, or the tree. */
  readonly nodes: readonly unknown[];
  /** The encoded body, for a tape or a batch. */
  readonly bytes: Uint8Array | undefined;
  /** The size in bytes, including blobs. It is an upper bound for scalars, and a lower bound for a tree. */
  readonly size: number;
  readonly links: readonly object[];
  readonly blobs: readonly Uint8Array[];
  /** The parcel's objects, indexed by object number. Set only with `listsObjects`. */
  objects?: readonly object[];
  /** Set if the parcel may be sent again. Otherwise its memory is reused once it has been written. */
  kept?: boolean;
}

/** What the receiver of a parcel takes. */
export interface Receiver extends Terms {
  /** The largest message. A larger value is refused before more than this has been copied. */
  readonly limit: number;
  readonly readsTape: boolean;
  /** The error for a larger message, where the limit is not `maxMessageBytes`. */
  readonly tooLarge?: ((size: string, limit: number) => Error) | undefined;
}

/** A parcel made for this receiver is accepted by every connection and every store. */
export const ANYONE: Receiver = { limit: Infinity, readsTape: false };

/** A copy of the receiver with the terms of one message applied. */
export function withTerms(receiver: Receiver, terms: Terms): Receiver {
  const { copies = receiver.copies, syncLinks, listsObjects, originals } = terms;
  const { limit, readsTape, isFamily, handles, isStranger, stacks, tooLarge, isStore } = receiver;
  return {
    limit,
    readsTape,
    isFamily,
    handles,
    isStranger,
    stacks,
    tooLarge,
    isStore,
    copies,
    syncLinks,
    listsObjects,
    originals,
  };
}

/** For the items of a stream or a batch. They may be dropped unread or sent twice, which a socket would not survive. */
export function withoutHandles(receiver: Receiver): Receiver {
  return receiver.handles === undefined ? receiver : { ...receiver, handles: undefined };
}

/** An upper bound for what one link adds to a message. */
export const LINK_BYTES = 8;
/** Scalar strings are sent as UTF-8. Above this size, a tape is faster. */
const MAX_SCALAR_BYTES_BEFORE_TAPE = 512;
const MAX_LIST_ITEMS = 32;
/** No larger than the smallest `maxMessageBytes` allowed. */
const MAX_LIST_BYTES = 4096;

export const EMPTY: Parcel = wrapArguments([]);

/** Wraps a call's arguments, and may keep the array. Throws `ERR_UNSENDABLE` with the path to a bad value. */
export function wrapArguments(args: unknown[], receiver: Receiver = ANYONE, mode: Mode = 'argument'): Parcel {
  return wrapScalars(args, receiver) ?? encode(args, receiver, mode, undefined, undefined);
}

/** Wraps one value. `name` starts the path in an error. */
export function wrapValue(value: unknown, receiver: Receiver, mode: Mode, name: string, dumped?: unknown): Parcel {
  const values = [value];
  return wrapScalars(values, receiver) ?? encode(values, receiver, mode, name, dumped);
}

/** Wraps a short array of scalars without a tree, or returns undefined. Only a `FrameStream` can send the parcel. */
export function wrapList(value: unknown, receiver: Receiver): Parcel | undefined {
  if (receiver.readsTape || !Array.isArray(value) || value.length > MAX_LIST_ITEMS) return undefined;
  try {
    if (Object.getPrototypeOf(value) !== Array.prototype || registry.marked?.has(value)) return undefined;
    const nodes = value.slice();
    const size = scalarBound(nodes);
    if (size < 0 || size > MAX_LIST_BYTES || !isDense(value, nodes.length)) return undefined;
    return { form: LIST, count: 1, nodes, bytes: undefined, size, links: NONE, blobs: NONE };
  } catch {
    // A getter threw. The full encoder will hit the same getter, and report its path.
    return undefined;
  }
}

function wrapScalars(nodes: unknown[], { readsTape, limit }: Receiver): Parcel | undefined {
  const size = scalarBound(nodes);
  if (size < 0 || size > limit || (readsTape && size > MAX_SCALAR_BYTES_BEFORE_TAPE)) return undefined;
  return { form: SCALARS, count: nodes.length, nodes, bytes: undefined, size, links: NONE, blobs: NONE };
}

function encode(values: unknown[], receiver: Receiver, mode: Mode, name: string | undefined, dumped: unknown): Parcel {
  const { limit, readsTape } = receiver;
  const writer = readsTape ? new TapeWriter(limit) : new TreeWriter(limit);
  const encoder = new Encoder(writer, mode, dumped, receiver);
  let count = 0;
  try {
    for (; count < values.length; count++) encoder.value(values[count], 0);
    const { links = NONE } = encoder;
    const { blobs } = writer;
    if (!(writer instanceof TapeWriter)) {
      return listed(encoder, receiver, {
        form: TREE,
        count,
        nodes: writer.nodes,
        bytes: undefined,
        size: writer.size,
        links,
        blobs,
      });
    }
    const bytes = writer.finish(limit);
    const size = bytes.length + bytesIn(blobs);
    if (size + links.length * LINK_BYTES <= limit)
      return listed(encoder, receiver, { form: TAPE, count, nodes: NONE, bytes, size, links, blobs });
  } catch (thrown) {
    if (sharing.handles && !(readsTape && thrown instanceof Overflow)) abandonHandlesIn(values);
    if (!(thrown instanceof Overflow)) throw Refusal.from(thrown).toError(name ?? `args[${count}]`);
    if (!readsTape) throw (receiver.tooLarge ?? tooLarge)(`more than ${limit}`, limit);
  }
  // A tape can be larger than a tree, as for ASCII text with one wide character, so try again as a tree.
  return encode(values, { ...withTerms(receiver, receiver), readsTape: false }, mode, name, dumped);
}

function listed(encoder: Encoder, { listsObjects }: Terms, parcel: Parcel): Parcel {
  if (listsObjects) parcel.objects = encoder.seen.all();
  return parcel;
}

export function bytesIn(runs: readonly Uint8Array[]): number {
  let size = 0;
  for (let index = 0; index < runs.length; index++) size += (runs[index] as Uint8Array).length;
  return size;
}
