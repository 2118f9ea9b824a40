import { closeSync, openSync, readSync } from 'node:fs';

/** Offsets in a header page of LMDB, on a 64-bit little-endian machine. */
const MAGIC_AT = 24;
const PAGE_SIZE_AT = 48;
const COMMIT_AT = 152;
const MAGIC = 0xbeefc0de;

/**
 * LMDB writes its two headers in turn, and believes the one with the higher commit number. A damaged number would
 * quietly bring back the state before the last commit. A file of another layout is left for LMDB to judge.
 */
export function checkHeaders(path: string): void {
  const fd = openSync(path, 'r');
  const headerAt = (position: number) => {
    const bytes = Buffer.alloc(COMMIT_AT + 8);
    readSync(fd, bytes, { position });
    return bytes;
  };
  try {
    const first = headerAt(0);
    if (first.readUInt32LE(MAGIC_AT) !== MAGIC) return;
    const second = headerAt(first.readUInt32LE(PAGE_SIZE_AT));
    const gap = first.readBigUInt64LE(COMMIT_AT) - second.readBigUInt64LE(COMMIT_AT);
    if (gap !== 1n && gap !== -1n) throw new Error('its two headers disagree');
  } finally {
    closeSync(fd);
  }
}
