import { pipes } from './index.js';
import type { PipeStream } from './types.js';

/** A writer that never stops must not keep the reader here. */
const MAX_CHUNKS = 64;

let scratch: Buffer | undefined;

/** Takes the bytes that have come on a child's pipe, without the event loop. */
export function readAllSync(stream: PipeStream): Buffer[] {
  scratch ??= Buffer.allocUnsafeSlow(64 * 1024);
  const chunks: Buffer[] = [];
  while (chunks.length < MAX_CHUNKS) {
    const count = pipes.readSync(stream, scratch);
    if (count <= 0) break;
    chunks.push(Buffer.from(scratch.subarray(0, count)));
  }
  return chunks;
}
