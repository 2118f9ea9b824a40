// Values go to a thread in forkline's own encoding, because structured clone would not preserve them exactly.
import { bodyOf, readBody } from '../wire/frames/body.js';
import type { Parcel } from '../wire/parcel.js';
import type { Identities } from '../wire/values/decoder.js';
import { NONE } from '../wire/values/nodes.js';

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
