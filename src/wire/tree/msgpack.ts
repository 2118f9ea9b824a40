import type { Packr } from 'msgpackr';
import { protocolError } from '../../base/errors.js';
import { dependency } from '../../package/files.js';
import { ARRAY_BYTES, BOXED_BYTES, ELEMENT_BYTES } from '../memory/budget.js';
import { MAX_DEPTH } from '../values/nodes.js';

const SCRATCH_BYTES = 256 * 1024;
let packr: Packr | undefined;

/** The heap bytes that V8 uses for a `Buffer`. */
const BUFFER_BYTES = 112;

/**
 * Loads msgpackr on first use, because loading it would slow every start. Its `index-no-eval` build is a separate
 * module, so extensions that the user adds to msgpackr never affect our bytes.
 */
function load(): Packr {
  if (packr) return packr;
  const { Packr } = dependency<typeof import('msgpackr')>('msgpackr/index-no-eval', true);
  packr = new Packr({ useRecords: false });
  return packr;
}

export function packTree(tree: readonly unknown[]): Buffer {
  const bytes = load().pack(tree);
  // msgpackr keeps its scratch space at the size of the largest message that it has seen.
  if (bytes.length > SCRATCH_BYTES) load().useBuffer(Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  return bytes;
}

export function unpackTree(bytes: Buffer): unknown {
  return load().unpack(bytes);
}

/**
 * Validates untrusted bytes before msgpackr sees them: only the types that we send, no more elements than bytes, and no
 * nesting that could overflow the stack. Returns an estimate of the unpacked tree's heap size.
 */
export function vetTree(bytes: Buffer): number {
  const outer: number[] = [];
  let heap = 0;
  let missing = 1;
  let at = 0;
  while (missing > 0) {
    if (at >= bytes.length) throw protocolError('a value that is cut short');
    const token = bytes[at++] as number;
    missing--;
    let elements = -1;
    if (token >= 0x90 && token <= 0x9f) elements = token & 0x0f;
    else if (token >= 0xa0 && token <= 0xbf) {
      at += token & 0x1f;
      heap += BOXED_BYTES + 2 * (token & 0x1f);
    } else if (token >= 0x80 && token < 0xe0) {
      const width = WIDTHS[token];
      if (width === undefined) throw protocolError('a MessagePack type that forkline does not use');
      if (token === 0xd4 && bytes[at] !== 0) throw protocolError('a MessagePack extension');
      if (token === 0xdc || token === 0xdd) elements = bytes.readUIntBE(at, width);
      else if ((token >= 0xc4 && token <= 0xc6) || token >= 0xd9) {
        const size = bytes.readUIntBE(at, width);
        at += size;
        heap += token >= 0xd9 ? BOXED_BYTES + 2 * size : BUFFER_BYTES;
      } else if (width >= 4) heap += BOXED_BYTES;
      at += width;
    }
    if (elements >= 0) heap += ARRAY_BYTES + ELEMENT_BYTES * elements;
    if (elements > 0) {
      if (outer.push(missing) > MAX_DEPTH + 8) throw protocolError(`a value nested over ${MAX_DEPTH} levels deep`);
      missing = elements;
    }
    while (missing === 0 && outer.length > 0) missing = outer.pop() as number;
  }
  if (at !== bytes.length) throw protocolError('a value that does not fill its frame');
  return heap;
}

/** How many bytes follow each token. For binaries, strings and arrays, those bytes hold a length. */
// biome-ignore format: one line for each family of tokens
const WIDTHS: Record<number, number> = {
  192: 0, 194: 0, 195: 0, 212: 2,
  203: 8, 204: 1, 205: 2, 206: 4, 208: 1, 209: 2, 210: 4,
  196: 1, 197: 2, 198: 4, 217: 1, 218: 2, 219: 4,
  220: 2, 221: 4,
};
