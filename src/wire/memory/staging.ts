// A large buffer is copied when its call is made. Fresh memory costs a page fault for every 4 KB, several times what
// the copy does, so the memory of copies that have been sent is used again.
import type { Cancel } from '../../base/cancel.js';
import { after, queueMicrotask } from '../../base/time.js';
import { BLOB_BYTES } from '../values/nodes.js';

/** Nothing smaller is worth memory of its own. */
export const STAGED_BYTES: number = 8 * 1024;
const MAX_FREE = 16;
const LARGE_BODY_BYTES = 128 * 1024;
const HEAVY_TRAFFIC = 32;
const HUGE_BYTES = 16 * 1024 * 1024;
const BYTES_PER_MS = 256 * 1024;

const staged = new WeakSet<ArrayBufferLike>();
/** Held weakly, so that an idle process gives them back. */
const free: (ArrayBufferLike | WeakRef<ArrayBufferLike>)[] = [];
let isWeakeningDue = false;
/** Lets go of the last huge buffer. */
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
  // V8 keeps the target of every new `WeakRef` until the code that is running ends, which a loop of sync calls does not.
  if (!isWeakeningDue) queueMicrotask(weaken);
  isWeakeningDue = true;
  if (buffer.byteLength < HUGE_BYTES) return;
  // A message this large makes V8 collect. The timer holds the memory for about the time of a reply like it.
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
  // V8 frees buffers some 32 MB at a time, glibc then returns that memory to the system, and every page faults anew.
  // glibc keeps twice the largest block that it has seen freed, so heavy traffic shows it one, which is never touched.
  if (size >= LARGE_BODY_BYTES && ++largeBodies === HEAVY_TRAFFIC) Buffer.allocUnsafeSlow(24 * 1024 * 1024);
  return Buffer.allocUnsafeSlow(size);
}

/** Memory that goes back with `recycle`. */
export function stage(size: number): Buffer {
  const fits = (buffer: ArrayBufferLike | undefined) =>
    buffer && buffer.byteLength >= size && buffer.byteLength <= 2 * size;
  const index = free.findLastIndex((entry) => fits(bufferIn(entry)));
  const buffer = (index >= 0 && bufferIn(free.splice(index, 1)[0])) || Buffer.allocUnsafeSlow(size).buffer;
  staged.add(buffer);
  return Buffer.from(buffer, 0, size);
}
