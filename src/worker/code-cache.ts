// V8's code caches for the parts that a child runs. Parsing those is most of what a child would add to Node's own start,
// so the parent does it once, and sends the result down each lifeline. It is never written to disk.
import { library } from '../package/built.js';
import { packCaches } from '../package/code-caches.js';

export const NO_CACHE: Buffer = Buffer.alloc(0);
/** Every child runs these. The parent runs the first two as well, and so parses them only once. */
const PARTS_OF_A_START = ['base', 'core', 'host'];

let message: Buffer | undefined;
let state: 'made here' | 'used again' | 'asked for' = 'made here';

/** The first cache is made while the first child boots. It holds the parsed program, and few compiled functions. */
export function codeCache(): Buffer {
  if (!message) return (message = packCaches(PARTS_OF_A_START.map((name) => [name, library.scriptOf(name)])));
  if (state === 'made here') state = 'used again';
  return message;
}

/** A child that has run has a cache with compiled functions. A parent that goes on starting children asks for it once. */
export function improveCodeCache(ask: () => Promise<unknown>): void {
  if (state !== 'used again') return;
  state = 'asked for';
  ask().then(
    (data) => (message = data as Buffer),
    () => (state = 'made here'),
  );
}
