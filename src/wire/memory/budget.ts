// Two bytes on the wire can become a hundred times that in the heap, so a limit on a message's size is not enough.

import { ForklineError } from '../../base/errors.js';
import { HEAP_FLAG_MB, NODE_FLAGS, V8_MAJOR } from '../../platform/runtime.js';
import { DecodeFailure } from '../values/refusal.js';

const MB = 2 ** 20;
/** The heap is checked each time that decoding has allocated this much more, counted across all messages. */
const STEP_BYTES = MB;
/** The part of V8's heap limit that is reserved for the young generation. */
const YOUNG_BYTES = (V8_MAJOR >= 13 ? 192 : 48) * MB;
/** The address space that a message may reserve for resizable buffers, and the minimum charged for each buffer. */
const MAX_RESERVED_BYTES = 2 ** 32;
const MIN_RESERVED_BYTES = 2 ** 22;

const flaggedLimit = NODE_FLAGS.some((flag) => /^--max\S+percentage/.test(flag)) ? 0 : HEAP_FLAG_MB * MB;

/** The heap bytes that V8 uses for each part of a decoded value. A hash table (dictionary mode) takes more. */
export const ARRAY_BYTES = 48;
export const ELEMENT_BYTES = 8;
export const BOXED_BYTES = 24;
export const OBJECT_BYTES = 64;
const BARE_OBJECT_BYTES = 200;
const FIELD_BYTES = 16;
const HASHED_FIELD_BYTES = 72;
const MAX_FAST_FIELDS = 16;
/** Each new key makes V8 create a hidden class. */
const KEY_BYTES = 200;

let sinceLook = 0;

export function bytesOfRecord(keys: number, bare: boolean): number {
  const isHashed = bare || keys > MAX_FAST_FIELDS;
  return isHashed ? BARE_OBJECT_BYTES + HASHED_FIELD_BYTES * keys : OBJECT_BYTES + FIELD_BYTES * keys;
}

export function bytesOfShape(keys: number): number {
  return OBJECT_BYTES + KEY_BYTES * Math.min(keys, MAX_FAST_FIELDS) + ELEMENT_BYTES * keys;
}

/** Limits what decoding one untrusted message may allocate. Each part is counted before it is created. */
export class Budget {
  #spent = 0;
  #allowed: number | undefined;
  #reserved = 0;

  /** `bounded` is false for stored values, which must be readable whatever their size. */
  constructor(private readonly bounded: boolean) {}

  spend(bytes: number): void {
    this.#spent += bytes;
    sinceLook += bytes;
    if (sinceLook < STEP_BYTES || !this.bounded) return;
    sinceLook = 0;
    this.#allowed ??= freeHeap() / 2;
    if (this.#spent <= this.#allowed) return;
    throw overHeap(this.#allowed, "half of the receiver's free heap");
  }

  /** A resizable buffer maps its largest size at once, and a process that runs out of mappings crashes. */
  reserve(bytes: number): void {
    this.#reserved += Math.max(bytes, MIN_RESERVED_BYTES);
    if (this.#reserved <= MAX_RESERVED_BYTES) return;
    throw refusal('A message can hold 1,024 resizable buffers that can grow to 4 GiB in all. Send fixed-size copies.');
  }
}

/** `limit` is V8's limit for the old generation. */
export function heapRoom(): { used: number; limit: number } {
  const { heap_size_limit: limit, used_heap_size: used } = process.getBuiltinModule('node:v8').getHeapStatistics();
  // V8 reports one limit for both generations. The young one varies by version and machine, and matters in a small
  // heap.
  return { used, limit: Math.min(limit, flaggedLimit || Math.max(limit - YOUNG_BYTES, limit / 4)) };
}

function freeHeap(): number {
  const { used, limit } = heapRoom();
  // `used` includes garbage, so the minimum keeps a small message from being refused because of garbage.
  return Math.max(limit - used, 2 * STEP_BYTES);
}

export function overHeap(bytes: number, which: string): DecodeFailure {
  return refusal(
    `This message would take more than ${Math.floor(bytes / MB)} MB, which is ${which}. Stream it, or give the receiver a larger heap.`,
  );
}

function refusal(message: string): DecodeFailure {
  return new DecodeFailure(new ForklineError('ERR_LIMIT', message));
}
