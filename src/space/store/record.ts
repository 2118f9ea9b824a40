// The keys and values of format version 1, which docs/formats.md describes. Every later release must read them.
import { crc32 } from 'node:zlib';
import { fromBytes, toBytes } from '../../wire/bytes.js';
import { ANYONE, wrapValue } from '../../wire/parcel.js';

/** Big-endian, so that LMDB's order is that of age. */
export function keyOf(id: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigUInt64BE(BigInt(id));
  return key;
}

export function idOf(key: Buffer): number {
  return Number(key.readBigUInt64BE());
}

/** Adds an id to a digest of a set of ids, or takes it out again. */
export function toggle(digest: number, id: number): number {
  // A CRC of the key itself is linear, so runs of ids would cancel out.
  const mixed = Math.imul(crc32(keyOf(id)), 0x9e3779b1);
  return (digest ^ mixed) >>> 0;
}

/** LMDB has no checksums, so each value starts with one, which covers its key too. */
export function seal(key: Buffer, fields: unknown[]): Buffer {
  const body = toBytes(wrapValue(fields, ANYONE, 'copy', 'the tuple'));
  const bytes = Buffer.concat([Buffer.alloc(4), body]);
  bytes.writeUInt32LE(crc32(body, crc32(key)));
  return bytes;
}

export function unseal(key: Buffer, bytes: Buffer | undefined): unknown {
  const body = bytes && bytes.length > 4 ? bytes.subarray(4) : undefined;
  if (!body || crc32(body, crc32(key)) !== bytes?.readUInt32LE()) throw new Error('a record fails its checksum');
  return fromBytes(body)[0];
}
