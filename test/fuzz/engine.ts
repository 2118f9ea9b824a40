import assert from 'node:assert/strict';
import { getHeapStatistics } from 'node:v8';
import { ForklineError } from '../../src/base/errors.js';
import { randomFor } from '../support/random.js';

export type Random = ReturnType<typeof randomFor>;
/** Runs one case, throws if a rule was broken, and names the outcome. */
export type Target = (random: Random) => string | Promise<string>;

/** Inputs are at most some 100 KB, so only work that is out of all proportion comes near these. */
const BOUNDS = { cpuMs: 2000, bytes: 64 * 1024 * 1024 };

/** Resolves to how often each outcome came. */
export async function fuzz(target: Target, { seed = 1, first = 0, runs = 1, bounds = BOUNDS }) {
  const outcomes: Record<string, number> = {};
  for (let index = first; index < first + runs; index++) {
    const before = usage();
    try {
      const outcome = await target(randomFor(seed, index));
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      const after = usage();
      assert.ok(after.cpuMs - before.cpuMs < bounds.cpuMs, `It took ${after.cpuMs - before.cpuMs} ms`);
      assert.ok(after.bytes - before.bytes < bounds.bytes, `It took ${after.bytes - before.bytes} bytes`);
    } catch (cause) {
      const again = `npm run fuzz -- ${target.name} --seed ${seed} --first ${index} --runs 1`;
      throw new Error(`A case failed. Run it again with: ${again}`, { cause });
    }
  }
  return outcomes;
}

function usage() {
  const { user, system } = process.cpuUsage();
  const heap = getHeapStatistics();
  return { cpuMs: (user + system) / 1000, bytes: heap.used_heap_size + heap.external_memory };
}

/** The code of an error that is allowed here. Anything else is thrown on. */
export function codeOf(error: unknown, ...allowed: string[]): string {
  if (error instanceof ForklineError && allowed.includes(error.code)) return error.code;
  throw error;
}

const EDGES = [0, 1, 0x7f, 0x80, 0x90, 0x91, 0xc1, 0xc6, 0xd4, 0xdb, 0xdc, 0xdd, 0xff];

export function mutate(random: Random, original: Buffer): Buffer {
  let bytes = Buffer.from(original);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    // Headers and tags are near the start of a long input.
    const place = () => random.below(random.oneIn(2) ? bytes.length : Math.min(bytes.length, 64));
    const [at, from, size] = [place(), place(), 1 + random.below(16)];
    const splice = (drop: number, added: Buffer = Buffer.alloc(0)) =>
      (bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + drop)]));
    random.pick([
      () => (bytes[at] ^= 1 << random.below(8)),
      () => (bytes[at] = random.pick(EDGES)),
      () => (bytes[at] = random.below(34)),
      () => splice(4, Buffer.alloc(4, 0xff)),
      () => splice(size),
      () => splice(0, random.bytes(size)),
      () => splice(0, bytes.subarray(from, from + size)),
      () => splice(bytes.length),
    ])();
  }
  return bytes;
}

export function chunksOf(random: Random, bytes: Buffer): Buffer[] {
  const most = random.pick([3, 40, 100_000]) + (bytes.length >> 6);
  const chunks = [];
  for (let at = 0; at < bytes.length; ) chunks.push(bytes.subarray(at, (at += 1 + random.below(most))));
  return chunks;
}
