import { createRequire } from 'node:module';
import type { Packr } from 'msgpackr';
import { protocolError } from '../errors.js';
import { MAX_DEPTH } from './nodes.js';

const SCRATCH_BYTES = 256 * 1024;
let packrs: { plain: Packr; bundling: Packr } | undefined;

/**
 * Loads msgpackr, which waits for the first value that is not a scalar because it would slow every start. Its
 * `index-no-eval` build is a module of its own, so extensions that the user adds to msgpackr never reach our bytes.
 */
function load(): NonNullable<typeof packrs> {
  if (packrs) return packrs;
  const { Packr }: typeof import('msgpackr') = createRequire(import.meta.url)('msgpackr/index-no-eval');
  packrs = { plain: new Packr({ useRecords: false }), bundling: new Packr({ useRecords: false, bundleStrings: true }) };
  return packrs;
}

/** For a peer that trusts us, short strings are gathered and converted together. That is quicker, and cannot be vetted. */
export function packTree(tree: unknown[], trusted: boolean): Buffer {
  const packr = trusted ? load().bundling : load().plain;
  const bytes = packr.pack(tree);
  // msgpackr keeps its scratch space at the size of the largest message that it has seen.
  if (bytes.length > SCRATCH_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  return bytes;
}

export function unpackTree(bytes: Buffer): unknown {
  return load().plain.unpack(bytes);
}

/**
 * Checks a stranger's bytes before msgpackr sees them: only the types that we send, no more elements than bytes, and
 * no nesting that could fill the stack.
 */
export function vetTree(bytes: Buffer): void {
  const outer: number[] = [];
  let missing = 1;
  let at = 0;
  while (missing > 0) {
    if (at >= bytes.length) throw protocolError('a value that is cut short');
    const token = bytes[at++] as number;
    missing--;
    let elements = 0;
    if (token >= 0x90 && token <= 0x9f) elements = token & 0x0f;
    else if (token >= 0xa0 && token <= 0xbf) at += token & 0x1f;
    else if (token >= 0x80 && token < 0xe0) {
      const width = WIDTHS[token];
      if (width === undefined) throw protocolError('a MessagePack type that forkline does not use');
      if (token === 0xd4 && bytes[at] !== 0) throw protocolError('a MessagePack extension');
      if (token === 0xdc || token === 0xdd) elements = bytes.readUIntBE(at, width);
      else if (SIZED.has(token)) at += bytes.readUIntBE(at, width);
      at += width;
    }
    if (elements > 0) {
      if (outer.push(missing) > MAX_DEPTH + 8) throw protocolError(`a value nested over ${MAX_DEPTH} levels deep`);
      missing = elements;
    }
    while (missing === 0 && outer.length > 0) missing = outer.pop() as number;
  }
  if (at !== bytes.length) throw protocolError('a value that does not fill its frame');
}

/** The bytes that follow each token. For arrays, and for the tokens in `SIZED`, those bytes hold a length. */
// biome-ignore format: one line for each family of tokens
const WIDTHS: Record<number, number> = {
  192: 0, 194: 0, 195: 0, 212: 2,
  203: 8, 204: 1, 205: 2, 206: 4, 208: 1, 209: 2, 210: 4,
  196: 1, 197: 2, 198: 4, 217: 1, 218: 2, 219: 4,
  220: 2, 221: 4,
};
const SIZED = new Set([0xc4, 0xc5, 0xc6, 0xd9, 0xda, 0xdb]);
