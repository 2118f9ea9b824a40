import { packParcel, unpackParcel, wrapArguments } from '../../src/wire/parcel.js';

/** Sends one value through the codec: with the checks that a stranger's bytes get, or as a parent and child do. */
export function roundTrip(value: unknown, trusted = false) {
  const parcel = wrapArguments([value]);
  const blobs = parcel.blobs.map((blob) => Buffer.from(new Uint8Array(blob).buffer));
  const bytes = Buffer.from(packParcel(parcel, trusted));
  const [copy] = unpackParcel(bytes, parcel.links, blobs, trusted);
  // The reader reuses a frame's bytes, so no value may still point into them.
  bytes.fill(0xff);
  // biome-ignore lint/suspicious/noExplicitAny: tests look into whatever they send
  return copy as any;
}
