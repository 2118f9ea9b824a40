// Values that are deeply equal get the same hash. Nothing more is promised: every candidate is compared in full.
import { types } from 'node:util';
import type { Tuple } from '../messages.js';

export type Field = string | number;
/** An array's length, or an object's sorted keys as JSON. */
export type Shape = string | number;

const MAX_DEPTH = 6;
/** Of a longer text or run of bytes, about this many places are sampled. */
const SAMPLES = 2048;

export function shapeOf(tuple: Tuple): Shape {
  return Array.isArray(tuple) ? tuple.length : JSON.stringify(Object.keys(tuple).sort());
}

export function slotOf(tuple: Tuple, field: Field): unknown {
  return (tuple as Record<Field, unknown>)[field];
}

/** The hash has 31 bits, so that V8 keeps it as a small integer (Smi). */
export function hashFields(tuple: Tuple, fields: readonly Field[]): number {
  let hash = 0;
  for (const field of fields) hash = mix(hash, hashValue(slotOf(tuple, field), 0));
  return hash >> 1;
}

/** The same as `hashFields` gives for a tuple that has these values in those fields. */
export function hashValues(values: readonly unknown[]): number {
  return values.reduce<number>((hash, value) => mix(hash, hashValue(value, 0)), 0) >> 1;
}

const scratch = new Float64Array(1);
const halves = new Int32Array(scratch.buffer);

function hashValue(value: unknown, depth: number): number {
  if (typeof value === 'number') {
    if ((value | 0) === value || Number.isNaN(value)) return value | 0;
    scratch[0] = value;
    return mix(halves[0] as number, halves[1] as number);
  }
  if (typeof value === 'string') return hashRun(value.length, value);
  if (typeof value !== 'object' || value === null) return hashValue(String(value), depth);
  if (depth === MAX_DEPTH) return 0;
  if (types.isDate(value)) return hashValue(value.getTime(), depth);
  if (value instanceof URL) return hashValue(value.href, depth);
  if (ArrayBuffer.isView(value))
    return hashRun(value.byteLength, new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  // The hash is a sum, so that the order of keys does not matter. Large collections are hashed only one level deep,
  // since parts that they share would be walked again and again.
  const entries = types.isMap(value) || types.isSet(value) ? [...value.entries()] : Object.entries(value);
  const inner = entries.length > 16 ? MAX_DEPTH : depth + 1;
  return entries.reduce((sum, [key, item]) => (sum + mix(hashValue(key, inner), hashValue(item, inner))) | 0, 1);
}

function hashRun(length: number, run: string | Uint8Array): number {
  let hash = length;
  const step = Math.ceil(length / SAMPLES);
  for (let at = 0; at < length; at += step) {
    hash = Math.imul(hash ^ (typeof run === 'string' ? run.charCodeAt(at) : (run[at] as number)), 0x01000193);
  }
  return hash;
}

function mix(hash: number, part: number): number {
  const mixed = Math.imul(Math.imul(hash, 31) + part, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}
