// The body of a frame, in any of its forms.
import { ForklineError, protocolError } from '../../base/errors.js';
import { Budget } from '../memory/budget.js';
import { HeapGuard } from '../memory/heap-guard.js';
import type { Parcel } from '../parcel.js';
import { GuardedTapeReader, TapeReader, viewOf } from '../tape/tape-reader.js';
import { vetTape } from '../tape/vet.js';
import { packTree, unpackTree, vetTree } from '../tree/msgpack.js';
import { TreeReader } from '../tree/tree-reader.js';
import type { Identities } from '../values/decoder.js';
import { Tag } from '../values/nodes.js';
import { DecodeFailure } from '../values/refusal.js';
import { BATCH, LIST, readUint32, SCALARS, TAPE, TREE } from './frame.js';
import { readScalars, writeScalars } from './scalars.js';

/** A part of a batch starts with its form, its size, its counts of links and blobs, and the items to skip and take. */
export const PART_HEADER_BYTES = 24;
/** Heap use per byte of scalars. A scalar can be one byte, and takes a slot in an array that grows by half. */
const HEAP_PER_SCALAR_BYTE = 20;

export interface Body {
  flags: number;
  bytes: Buffer;
  start: number;
  end: number;
}

export interface Reading {
  /** Set where a stranger has agreed to send tapes. */
  takesTape?: boolean | undefined;
  /** Set in a parent, to refuse a message that would exhaust its heap. */
  guardsHeap?: boolean | undefined;
  identities?: Identities | undefined;
}

const PLAIN: Reading = { takesTape: false, guardsHeap: false, identities: undefined };

/** The bytes of a parcel. Its blobs and links travel beside them. */
export function bodyOf({ form, bytes, nodes, size }: Parcel): Uint8Array {
  if (form === TREE) return packTree(nodes);
  if (bytes) return bytes;
  const scalars = Buffer.allocUnsafe(size);
  return scalars.subarray(0, writeScalars(scalars, 0, nodes));
}

/**
 * Decodes a body. A body from an untrusted peer has a `budget`, and is fully validated. Throws a `DecodeFailure` if a
 * registered class or a limit is at fault, and `ERR_PROTOCOL` for anything else. Each blob must be alone in its
 * `ArrayBuffer`, which the values take over.
 */
export function readBody(
  body: Body,
  links: readonly unknown[],
  blobs: readonly Buffer[],
  budget?: Budget,
  reading: Reading = PLAIN,
): unknown[] {
  const { flags, bytes, start, end } = body;
  if (flags === SCALARS || flags === LIST) {
    budget?.spend(HEAP_PER_SCALAR_BYTE * (end - start));
    const scalars = readScalars(bytes, start, end);
    return flags === LIST ? [scalars] : scalars;
  }
  try {
    const { identities } = reading;
    // A child sends a tree only for a value near the size limit, so a `Budget` stands in for a heap guard here.
    if (flags === TREE)
      return readTree(body, links, blobs, budget ?? (reading.guardsHeap ? new Budget(true) : undefined), identities);
    if (flags === TAPE && budget && reading.takesTape) {
      vetTape(bytes, viewOf(bytes), start, end, budget);
      return new TapeReader(bytes, start, links, blobs, undefined, budget).values();
    }
    const guard = reading.guardsHeap ? HeapGuard.for(end - start) : undefined;
    if (flags === TAPE && !budget) return tapeReader(body, links, blobs, guard, identities).values();
    if (flags === BATCH && !budget) return readBatch(body, links, blobs, guard);
    throw protocolError('a form of value that this connection does not take');
  } catch (thrown) {
    if (thrown instanceof DecodeFailure || thrown instanceof ForklineError) throw thrown;
    throw protocolError('a malformed value', thrown);
  }
}

function tapeReader(
  { bytes, start }: Body,
  links: readonly unknown[],
  blobs: readonly Buffer[],
  guard: HeapGuard | undefined,
  identities?: Identities,
): TapeReader {
  return guard
    ? new GuardedTapeReader(bytes, start, links, blobs, identities).guardedBy(guard)
    : new TapeReader(bytes, start, links, blobs, identities);
}

function readTree(
  body: Body,
  links: readonly unknown[],
  blobs: readonly Buffer[],
  budget?: Budget,
  identities?: Identities,
): unknown[] {
  const bytes = body.bytes.subarray(body.start, body.end);
  if (budget) budget.spend(vetTree(bytes));
  const nodes = unpackTree(bytes);
  if (!Array.isArray(nodes)) throw protocolError('a message that is not a list');
  const reader = new TreeReader(links, blobs, budget, identities);
  return nodes.map((node) => reader.value(Array.isArray(node) && node[0] === Tag.Scope ? node[2] : node, 0));
}

function readBatch(
  { bytes, start, end }: Body,
  links: readonly unknown[],
  blobs: readonly Buffer[],
  guard: HeapGuard | undefined,
): unknown[] {
  const items: unknown[] = [];
  for (let at = start, link = 0, blob = 0; at < end; ) {
    const field = (index: number) => readUint32(bytes, at + 4 * index);
    const from = at + PART_HEADER_BYTES;
    const part = { flags: field(0), bytes, start: from, end: from + field(1) };
    const ownLinks = links.slice(link, (link += field(2)));
    const ownBlobs = blobs.slice(blob, (blob += field(3)));
    guard?.look(0);
    if (part.flags === TAPE) tapeReader(part, ownLinks, ownBlobs, guard).items(field(4), field(5), items);
    else items.push(readBody(part, ownLinks, ownBlobs, undefined, { guardsHeap: guard !== undefined })[0]);
    at = part.end;
  }
  return items;
}
