// V8's code caches of some parts, as they travel down a lifeline. `docs/protocol.md` has the layout.
import type { Script } from 'node:vm';

export const SIZE_BYTES = 4;

/** The message, with its size before it. */
export function packCaches(scripts: Iterable<[name: string, script: Script]>): Buffer {
  const runs = [...scripts].flatMap(([name, script]) => [Buffer.from(name), script.createCachedData()]);
  return sized(runs.map((run) => sized([run])));
}

/** `bytes` is the message without its size. */
export function unpackCaches(bytes: Buffer): Map<string, Buffer> {
  const caches = new Map<string, Buffer>();
  let at = 0;
  const next = () => bytes.subarray(at + SIZE_BYTES, (at += SIZE_BYTES + bytes.readUInt32LE(at)));
  while (at < bytes.length) caches.set(next().toString(), next());
  return caches;
}

function sized(runs: Buffer[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(SIZE_BYTES), ...runs]);
  bytes.writeUInt32LE(bytes.length - SIZE_BYTES);
  return bytes;
}
