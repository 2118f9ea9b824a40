// V8's code caches of some parts, as they travel down a lifeline. `docs/protocol.md` has the layout.
import type { Script } from 'node:vm';

const SIZE_BYTES = 4;

export function packCaches(scripts: Iterable<[name: string, script: Script]>): Buffer {
  const runs = [...scripts].flatMap(([name, script]) => [Buffer.from(name), script.createCachedData()]);
  return Buffer.concat(runs.flatMap((run) => [sizeOf(run), run]));
}

export function unpackCaches(bytes: Buffer): Map<string, Buffer> {
  const caches = new Map<string, Buffer>();
  let at = 0;
  const next = () => bytes.subarray(at + SIZE_BYTES, (at += SIZE_BYTES + bytes.readUInt32LE(at)));
  while (at < bytes.length) caches.set(next().toString(), next());
  return caches;
}

function sizeOf(run: Buffer): Buffer {
  const bytes = Buffer.alloc(SIZE_BYTES);
  bytes.writeUInt32LE(run.length);
  return bytes;
}
