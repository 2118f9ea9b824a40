// A large buffer is copied when its call is made. Fresh memory costs a page fault for every 4 KB, which is several
// times the cost of the copy, so the memory is reused once the copy has been sent.
import type { Cancel } from '../../base/cancel.js';
import { after, queueMicrotask } from '../../base/time.js';
import { BLOB_BYTES } from '../values/nodes.js';

/** Smaller data is not worth a separate buffer. */
export const STAGED_BYTES: number = 8 * 1024;
const MAX_FREE = 16;
const LARGE_BODY_BYTES = 128 * 1024;
const HEAVY_TRAFFIC = 32;
const HUGE_BYTES = 16 * 1024 * 1024;
const BYTES_PER_MS = 256 * 1024;

const staged = new WeakSet<ArrayBufferLike>();
/** Buffers to reuse. They are held weakly, so that they are garbage-collected in an idle process. */
const free: (ArrayBufferLike | WeakRef<ArrayBufferLike>)[] = [];
let isWeakeningDue = false;
/** Cancels the timer that keeps the last huge buffer alive. */
let cancelHold: Cancel | undefined;

export function snapshot(bytes: Uint8Array): Buffer {
  const copy = bytes.length < BLOB_BYTES ? Buffer.allocUnsafe(bytes.length) : stage(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Call when the bytes have been written or read, and are of no more use. */
export function recycle({ buffer }: Uint8Array): void {
  if (!staged.delete(buffer)) return;
  if (free.push(buffer) > MAX_FREE) free.shift();
  // V8 keeps a new `WeakRef`'s target alive until the current job ends, and a loop of sync calls is all one job.
  if (!isWeakeningDue) queueMicrotask(weaken);
  isWeakeningDue = true;
  if (buffer.byteLength < HUGE_BYTES) return;
  // A message this large triggers garbage collection. The timer keeps the buffer for about as long as a reply takes.
  cancelHold?.();
  cancelHold = after(buffer.byteLength / BYTES_PER_MS, () => [buffer, (cancelHold = undefined)], { keepAlive: false });
}

function weaken(): void {
  isWeakeningDue = false;
  for (const [index, each] of free.entries()) if (!(each instanceof WeakRef)) free[index] = new WeakRef(each);
}

function bufferIn(entry: (typeof free)[number] | undefined): ArrayBufferLike | undefined {
  return entry instanceof WeakRef ? entry.deref() : entry;
}

let largeBodies = 0;

/** Memory for a body that the receiver may keep. */
export function allocateBody(size: number): Buffer {
  // V8 frees buffers some 32 MB at a time, glibc returns that memory to the system, and every page faults again. glibc
  // retains up to twice the largest block freed so far, so heavy traffic allocates one large, unused block.
  if (size >= LARGE_BODY_BYTES && ++largeBodies === HEAVY_TRAFFIC) Buffer.allocUnsafeSlow(24 * 1024 * 1024);
  return Buffer.allocUnsafeSlow(size);
}

/** Allocates a buffer, reusing a free one if it fits. Return it with `recycle`. */
export function stage(size: number): Buffer {
  const fits = (buffer: ArrayBufferLike | undefined) =>
    buffer && buffer.byteLength >= size && buffer.byteLength <= 2 * size;
  const index = free.findLastIndex((entry) => fits(bufferIn(entry)));
  const buffer = (index >= 0 && bufferIn(free.splice(index, 1)[0])) || Buffer.allocUnsafeSlow(size).buffer;
  staged.add(buffer);
  return Buffer.from(buffer, 0, size);
}
