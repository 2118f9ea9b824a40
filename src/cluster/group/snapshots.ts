// Stores a replica's state in its log: any number of `part` records, then a head record that lists the parts and holds
// the checkpoint.

import type { Checkpoint } from './incarnation.js';
import type { Log } from './log.js';

interface Head extends Checkpoint {
  parts: number[];
}

/** The latest snapshot. Throws if it is replaced and trimmed while it is being read. */
export async function loadSnapshot(log: Log): Promise<{ checkpoint: Checkpoint; state: Buffer } | undefined> {
  const head = await lastHead(log);
  if (!head) return undefined;
  const { parts: sequences, ...checkpoint } = head.head;
  const parts: Uint8Array[] = [];
  for (const sequence of sequences) {
    const part = await log.get(sequence);
    if (!part) throw new Error('its snapshot has just been replaced');
    parts.push(part.bytes);
  }
  return { checkpoint, state: Buffer.concat(parts) };
}

/**
 * Resolves to false if a snapshot at least as new exists, or if another writer wins. The log may then already have been
 * trimmed up to that other snapshot.
 */
export async function saveSnapshot(log: Log, checkpoint: Checkpoint, state: Buffer): Promise<boolean> {
  const previous = await lastHead(log);
  if (previous && previous.head.sequence >= checkpoint.sequence) return false;
  const size = log.engine.maxValueBytes;
  const parts: number[] = [];
  for (let at = 0; at < state.length; at += size)
    parts.push((await log.append('part', state.subarray(at, at + size))).sequence);
  const head: Head = { ...checkpoint, parts };
  return (await log.replace('snapshot', previous?.at ?? 0, Buffer.from(JSON.stringify(head)))) !== undefined;
}

async function lastHead(log: Log): Promise<{ at: number; head: Head } | undefined> {
  const record = await log.last('snapshot');
  return record && { at: record.sequence, head: JSON.parse(Buffer.from(record.bytes).toString()) };
}
