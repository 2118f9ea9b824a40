// The body of a frame, in any of its forms.
import { ForklineError, protocolError } from '../errors.js';
import type { Budget } from './budget.js';
import { BATCH, LIST, readUint32, SCALARS, TAPE, TREE, writeUint32 } from './frame.js';
import { packTree, unpackTree, vetTree } from './msgpack.js';
import { NONE, Tag } from './nodes.js';
import { bytesIn, LINK_BYTES, type Parcel } from './parcel.js';
import { DecodeFailure } from './refusal.js';
import { readScalars, writeScalars } from './scalars.js';
import { TapeReader } from './tape-reader.js';
import { TreeReader } from './tree-reader.js';

/** A part of a batch starts with its form, its size, and how many links and blobs it takes. */
const PART_HEADER_BYTES = 13;
/** A scalar takes a byte or more, and a place in an array that grows by half. */
const HEAP_PER_SCALAR_BYTE = 20;

export interface Body {
  flags: number;
  bytes: Buffer;
  start: number;
  end: number;
}

/** The bytes of a parcel. Its blobs and links travel beside them. */
export function bodyOf({ form, bytes, nodes, size }: Parcel): Buffer {
  if (form === TREE) return packTree(nodes);
  if (bytes) return bytes;
  const scalars = Buffer.allocUnsafe(size);
  return scalars.subarray(0, writeScalars(scalars, 0, nodes));
}

/**
 * The values of a body. A stranger's has a `budget`, and is checked in full. Throws a `DecodeFailure` where a registered
 * class or a limit is at fault, and `ERR_PROTOCOL` for anything else. Each blob must be alone in its `ArrayBuffer`,
 * which the values take over.
 */
export function readBody(body: Body, links: readonly unknown[], blobs: readonly Buffer[], budget?: Budget): unknown[] {
  const { flags, bytes, start, end } = body;
  try {
    if (flags & TREE) return readTree(bytes.subarray(start, end), links, blobs, budget);
    if (!budget && flags === TAPE) return new TapeReader(bytes, start, links, blobs).values();
    if (!budget && flags === BATCH) return readBatch(body, links, blobs);
    if (flags & (TAPE | BATCH)) throw protocolError('a form of value that only a parent and its child may use');
    budget?.spend(HEAP_PER_SCALAR_BYTE * (end - start));
    const scalars = readScalars(bytes, start, end);
    return flags & LIST ? [scalars] : scalars;
  } catch (thrown) {
    if (thrown instanceof DecodeFailure || thrown instanceof ForklineError) throw thrown;
    throw protocolError('a malformed value', thrown);
  }
}

function readTree(bytes: Buffer, links: readonly unknown[], blobs: readonly Buffer[], budget?: Budget): unknown[] {
  if (budget) budget.spend(vetTree(bytes));
  const nodes = unpackTree(bytes);
  if (!Array.isArray(nodes)) throw protocolError('a message that is not a list');
  const reader = new TreeReader(links, blobs, budget);
  return nodes.map((node) => reader.value(Array.isArray(node) && node[0] === Tag.Scope ? node[2] : node, 0));
}

/** About what a parcel adds to a batch. */
export function weigh({ size, links }: Parcel): number {
  return PART_HEADER_BYTES + size + LINK_BYTES * links.length;
}

/** One parcel from those that hold one value each, which share nothing on arrival. Several are for a child or a parent. */
export function joinParcels(parcels: readonly Parcel[]): Parcel {
  const count = parcels.length;
  if (count === 1) return parcels[0] as Parcel;
  if (parcels.every(({ form }) => form === SCALARS)) {
    const size = parcels.reduce((sum, parcel) => sum + parcel.size, 0);
    const nodes = parcels.map((parcel) => parcel.nodes[0]);
    return { form: SCALARS, count, nodes, bytes: undefined, size, links: NONE, blobs: NONE };
  }
  const bodies = parcels.map(bodyOf);
  const bytes = Buffer.allocUnsafe(bytesIn(bodies) + count * PART_HEADER_BYTES);
  const links: object[] = [];
  const blobs: Uint8Array[] = [];
  for (let index = 0, at = 0; index < count; index++) {
    const parcel = parcels[index] as Parcel;
    const body = bodies[index] as Buffer;
    bytes[at] = parcel.form;
    writeUint32(bytes, at + 1, body.length);
    writeUint32(bytes, at + 5, parcel.links.length);
    writeUint32(bytes, at + 9, parcel.blobs.length);
    bytes.set(body, at + PART_HEADER_BYTES);
    at += PART_HEADER_BYTES + body.length;
    for (const link of parcel.links) links.push(link);
    for (const blob of parcel.blobs) blobs.push(blob);
  }
  return { form: BATCH, count, nodes: NONE, bytes, size: bytes.length + bytesIn(blobs), links, blobs };
}

function readBatch({ bytes, start, end }: Body, links: readonly unknown[], blobs: readonly Buffer[]): unknown[] {
  const values: unknown[] = [];
  for (let at = start, link = 0, blob = 0; at < end; ) {
    const from = at + PART_HEADER_BYTES;
    const part = { flags: bytes[at] as number, bytes, start: from, end: from + readUint32(bytes, at + 1) };
    const [linkCount, blobCount] = [readUint32(bytes, at + 5), readUint32(bytes, at + 9)];
    const ownLinks = linkCount === 0 ? NONE : links.slice(link, (link += linkCount));
    const ownBlobs = blobCount === 0 ? NONE : blobs.slice(blob, (blob += blobCount));
    values.push(readBody(part, ownLinks, ownBlobs)[0]);
    at = part.end;
  }
  return values;
}
