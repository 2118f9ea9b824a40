// msgpackr writes the size of a bundle of strings in 16 bits, and leaves the bundle's first string out of its count.
// So a long first string, followed by text that takes three bytes a character, overflows and garbles the message.
import { type Parcel, packParcel } from './parcel.js';

const MAX_BUNDLE_BYTES = 0xffff;
/** A first string of this length fits in the room that msgpackr leaves. */
const SAFE_LENGTH = 80;
/** A bundle holds under 26,000 characters, so it cannot overflow with this many that take three bytes. */
const SAFE_WIDE_CHARACTERS = 12_000;
const WIDE = /[\u0800-\uffff]/;

/** Packs a parcel with its strings bundled, unless a bundle may have overflowed. */
export function packBundled(parcel: Parcel): Buffer {
  const tree = packParcel(parcel, true);
  const safe =
    tree.length <= MAX_BUNDLE_BYTES ||
    characters(parcel.nodes, (text) => text.length > SAFE_LENGTH) === 0 ||
    characters(parcel.nodes, (text) => WIDE.test(text)) <= SAFE_WIDE_CHARACTERS;
  return safe ? tree : packParcel(parcel, false);
}

/** The total length of a tree's strings that pass a test. */
function characters(nodes: unknown[], passes: (text: string) => boolean): number {
  let sum = 0;
  for (const node of nodes) {
    if (typeof node === 'string') sum += passes(node) ? node.length : 0;
    else if (Array.isArray(node)) sum += characters(node, passes);
  }
  return sum;
}
