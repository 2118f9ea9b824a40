// V8's code caches for the parts that a child runs. Parsing those is most of what a child would add to Node's own start,
// so the parent does it once, and sends the result down each lifeline. It is never written to disk.
import { library } from '../package/built.js';
import { packCaches } from '../package/code-caches.js';
import { PARENT_HEAP } from '../platform/inherited.js';
import type { CommandLine } from './command-line.js';

export const NO_CACHE: Buffer = Buffer.alloc(0);
/** Every child runs these. The parent runs the first two as well, and so parses them only once. */
const PARTS_OF_A_START = ['base', 'core', 'host'];
const MOST_SETS_OF_FLAGS = 4;

interface Cache {
  message: Buffer;
  state: 'used once' | 'used again' | 'asked for';
}

let first: Buffer | undefined;
/** V8 takes a cache only under the flags that it was made under, so each set of flags has its own. */
const caches = new Map<string, Cache>();

/** The first cache is made while the first child boots. It holds the parsed program, and few compiled functions. */
export function codeCache(commandLine: CommandLine): Buffer {
  const key = keyOf(commandLine);
  const cache = caches.get(key);
  if (cache?.state === 'used once') cache.state = 'used again';
  if (cache) return cache.message;
  first ??= packCaches(PARTS_OF_A_START.map((name) => [name, library.scriptOf(name)]));
  if (caches.size === MOST_SETS_OF_FLAGS) caches.delete(caches.keys().next().value as string);
  caches.set(key, { message: first, state: 'used once' });
  return first;
}

/** A child that has run has a cache with compiled functions. A parent that goes on starting such children asks for it once. */
export function improveCodeCache(commandLine: CommandLine, ask: () => Promise<unknown>): void {
  const cache = caches.get(keyOf(commandLine));
  if (cache?.state !== 'used again' || bootsUnderOtherFlags(commandLine)) return;
  cache.state = 'asked for';
  ask().then(
    (data) => (cache.message = data as Buffer),
    () => (cache.state = 'used once'),
  );
}

function keyOf(commandLine: CommandLine): string {
  const { flags, env } = commandLine;
  return JSON.stringify([env.NODE_OPTIONS, bootsUnderOtherFlags(commandLine) ? flags.slice(0, -1) : flags]);
}

/** A child with `maxHeapMb` puts its last flag aside while it boots. */
function bootsUnderOtherFlags({ env }: CommandLine): boolean {
  return env[PARENT_HEAP] !== undefined;
}
