// Serializes a value to one buffer, for a disk or a broker. Stored data depends on this format, so the only change
// allowed is a new kind of node.
import { protocolError } from '../base/errors.js';
import { readBody } from './frames/body.js';
import { TREE } from './frames/frame.js';
import { Budget } from './memory/budget.js';
import type { Parcel } from './parcel.js';
import { packTree } from './tree/msgpack.js';
import { NONE } from './values/nodes.js';

/** Writes the tree and then each blob, all length-prefixed. The parcel must have no links and must not be a tape. */
export function toBytes(parcel: Parcel): Buffer {
  const runs = [packTree(parcel.nodes), ...parcel.blobs];
  const bytes = Buffer.allocUnsafe(runs.reduce((size, run) => size + 4 + run.length, 0));
  let at = 0;
  for (const run of runs) {
    at = bytes.writeUInt32LE(run.length, at);
    bytes.set(run, at);
    at += run.length;
  }
  return bytes;
}

/** The values of the parcel that `toBytes` was given. They share no memory with `source`. */
export function fromBytes(source: Uint8Array): unknown[] {
  const bytes = Buffer.from(source.buffer, source.byteOffset, source.length);
  const runs: Buffer[] = [];
  for (let at = 0; at < bytes.length || runs.length === 0; ) {
    const end = at + 4 <= bytes.length ? at + 4 + bytes.readUInt32LE(at) : Infinity;
    if (end > bytes.length) throw protocolError('a value that is cut short');
    const run = bytes.subarray(at + 4, end);
    runs.push(runs.length === 0 ? run : Buffer.from(new Uint8Array(run).buffer));
    at = end;
  }
  return fromTree(runs[0] as Buffer, runs.slice(1));
}

export function fromTree(bytes: Buffer, blobs: readonly Buffer[] = NONE): unknown[] {
  return readBody({ flags: TREE, bytes, start: 0, end: bytes.length }, NONE, blobs, new Budget(false));
}
