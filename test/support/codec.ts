import { bodyOf, readBody } from '../../src/wire/frames/body.js';
import { TAPE, TREE } from '../../src/wire/frames/frame.js';
import { Budget } from '../../src/wire/memory/budget.js';
import { type Parcel, wrapArguments } from '../../src/wire/parcel.js';

/** What arrives of a parcel: with the checks that a stranger's bytes get, or as between a parent and its child. */
// biome-ignore lint/suspicious/noExplicitAny: tests look into whatever they send
export function valuesOf(parcel: Parcel, readsTape: boolean): any[] {
  const blobs = parcel.blobs.map((blob) => Buffer.from(new Uint8Array(blob).buffer));
  const bytes = Buffer.from(bodyOf(parcel));
  const body = { flags: parcel.form, bytes, start: 0, end: bytes.length };
  const values = readBody(body, parcel.links, blobs, readsTape ? undefined : new Budget(true));
  // The reader reuses a frame's bytes, so no value may still point into them.
  bytes.fill(0xff);
  return values;
}

export function roundTrip(value: unknown, readsTape = false) {
  return valuesOf(wrapArguments([value], { limit: Infinity, readsTape }), readsTape)[0];
}

/** The values of a tree that a stranger packed. */
export function readTree(bytes: Buffer, links: readonly unknown[] = [], blobs: Buffer[] = []) {
  return readBody({ flags: TREE, bytes, start: 0, end: bytes.length }, links, blobs, new Budget(true));
}

/** The values of a stranger's tape, which lies between other bytes. */
export function readTape(
  tape: Buffer,
  links: readonly unknown[] = [],
  blobs: Buffer[] = [],
  around = Buffer.alloc(16, 1),
) {
  const body = {
    flags: TAPE,
    bytes: Buffer.concat([around, tape, around]),
    start: around.length,
    end: around.length + tape.length,
  };
  return readBody(body, links, blobs, new Budget(true), { takesTape: true });
}
