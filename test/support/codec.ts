import { bodyOf, readBody } from '../../src/wire/body.js';
import { Budget } from '../../src/wire/budget.js';
import { TREE } from '../../src/wire/frame.js';
import { wrapArguments } from '../../src/wire/parcel.js';

/** Sends one value through the codec: with the checks that a stranger's bytes get, or as a parent and child do. */
export function roundTrip(value: unknown, trusted = false) {
  const parcel = wrapArguments([value], { limit: Infinity, trusted });
  const blobs = parcel.blobs.map((blob) => Buffer.from(new Uint8Array(blob).buffer));
  const bytes = Buffer.from(bodyOf(parcel));
  const body = { flags: parcel.form, bytes, start: 0, end: bytes.length };
  const [copy] = readBody(body, parcel.links, blobs, trusted ? undefined : new Budget(true));
  // The reader reuses a frame's bytes, so no value may still point into them.
  bytes.fill(0xff);
  // biome-ignore lint/suspicious/noExplicitAny: tests look into whatever they send
  return copy as any;
}

/** The values of a tree that a stranger packed. */
export function readTree(bytes: Buffer, links: readonly unknown[] = [], blobs: Buffer[] = []) {
  return readBody({ flags: TREE, bytes, start: 0, end: bytes.length }, links, blobs, new Budget(true));
}
