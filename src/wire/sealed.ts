// Encoded values that are kept, or posted to a thread. Structured clone would not preserve them exactly.
import { bodyOf, readBody } from './frames/body.js';
import type { Parcel } from './parcel.js';
import type { Identities } from './values/decoder.js';
import { NONE } from './values/nodes.js';

/** A parcel without links: its body, then its blobs, each alone in its buffer. */
export interface Sealed {
  form: number;
  runs: Uint8Array[];
}

export function seal(parcel: Parcel): Sealed {
  return { form: parcel.form, runs: [bodyOf(parcel), ...parcel.blobs].map((bytes) => new Uint8Array(bytes)) };
}

/** The returned values reuse the blobs' memory instead of copying it. */
export function unseal({ form, runs }: Sealed, identities?: Identities): unknown[] {
  const [bytes, ...blobs] = runs.map((run) => Buffer.from(run.buffer)) as [Buffer, ...Buffer[]];
  return readBody({ flags: form, bytes, start: 0, end: bytes.length }, NONE, blobs, undefined, { identities });
}
