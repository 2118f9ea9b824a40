import assert from 'node:assert/strict';
import { bodyOf } from '../../src/wire/frames/body.js';
import { readScalars, writeScalars } from '../../src/wire/frames/scalars.js';
import { wrapArguments } from '../../src/wire/parcel.js';
import { packTree } from '../../src/wire/tree/msgpack.js';
import { Tag } from '../../src/wire/values/nodes.js';
import { DecodeFailure } from '../../src/wire/values/refusal.js';
import { readTape, readTree } from '../support/codec.js';
import { codeOf, mutate, type Random } from './engine.js';

const SCALARS = [0, 1, -1, 0.5, NaN, 3e7, 4e8, 2 ** 32 - 1, 2 ** 40, true, false, null, undefined, '', 'é', 'ff'];
const WORDS = ['__proto__', 'constructor', 'length', 'then', 'toString', 'Buffer', 'Float64Array', 'DOMException'];
const cycle: Record<string, unknown> = { list: [] };
cycle.self = cycle;
export const VALUES = [
  ...[-0, -(2n ** 70n), '\ud800', 'long'.repeat(5000), cycle, Object(1), Object.create(null)],
  ...[new Date(0), /a+/giu, new URL('file:///a'), new Map([[{}, new Set([1])]]), Object.assign([], { 9: 1, key: 2 })],
  ...[Buffer.from('bytes'), new Float64Array(2), new DataView(new ArrayBuffer(2)), Buffer.alloc(20_000)],
  ...[new ArrayBuffer(2, { maxByteLength: 8 }), AbortSignal.abort(1), () => {}],
  Object.assign(new AggregateError([], 'all', { cause: 1 }), { stack: 'stack' }),
  Object.assign(new DOMException('message', 'AbortError'), { stack: 'stack' }),
  Array.from({ length: 20 }, (_, id) => ({ id, tags: [] })),
];

/** Enough to fill runs, and to be repeated. */
const TEXTS = Array.from({ length: 60 }, (_, index) => ['short', 'é'.repeat(40), '語'.repeat(300)][index % 3]);

/** Changes to bytes seldom get past the first check, so these change the tree and keep it valid MessagePack. */
export function graft(random: Random, node: unknown): unknown {
  if (!Array.isArray(node)) return random.oneIn(8) ? invent(random, 2) : node;
  return node.map((part, index) => (index === 0 && typeof part === 'number' ? part : graft(random, part)));
}

function invent(random: Random, depth: number): unknown {
  if (depth === 0 || random.oneIn(2)) return random.pick([...SCALARS, ...WORDS, Buffer.alloc(8)]);
  if (random.oneIn(4)) return [random.pick([Tag.Sparse, Tag.Seen]), random.pick(SCALARS)];
  return [random.below(Tag.FirstShape + 2), ...random.list(5, () => invent(random, depth - 1))];
}

export function decoder(random: Random) {
  const { nodes, links, blobs } = wrapArguments([random.pick(VALUES), ...random.list(2, () => random.pick(VALUES))]);
  const bytes = random.pick([
    () => mutate(random, packTree(nodes)),
    () => packTree(graft(random, nodes) as unknown[]),
    () => packTree([invent(random, 4)]),
    () => random.bytes(random.below(20)),
  ])();
  const received = blobs.map((blob) => Buffer.from(new Uint8Array(blob).buffer));
  try {
    assert.ok(Array.isArray(readTree(bytes, links, received)));
    return 'value';
  } catch (error) {
    if (error instanceof DecodeFailure) return codeOf(error.error, 'ERR_UNSENDABLE', 'ERR_LIMIT');
    return codeOf(error, 'ERR_PROTOCOL');
  } finally {
    assert.deepEqual([Object.keys(Object.prototype), Object.keys(Array.prototype)], [[], []]);
  }
}

export function tape(random: Random) {
  const values = [[], random.pick(VALUES), ...random.list(2, () => random.pick([...VALUES, ...SCALARS, TEXTS]))];
  const parcel = wrapArguments(values, { limit: Infinity, readsTape: true });
  const whole = Buffer.from(bodyOf(parcel));
  // Most changes of length spoil the header, so half of the cases only change a byte or two.
  const changed = () => {
    for (const at of random.list(3, () => random.below(Math.min(whole.length, 400))))
      whole[at] = random.pick([random.below(256), 224 + random.below(22)]);
    return whole;
  };
  const bytes = random.oneIn(2) ? mutate(random, whole) : changed();
  const read = (around: Buffer) => {
    const blobs = parcel.blobs.map((blob) => Buffer.from(new Uint8Array(blob).buffer));
    try {
      const read = readTape(bytes, parcel.links, blobs, around);
      return String(
        read
          .flatMap((value) => (Array.isArray(value) && value.length < 100 ? [...value] : [value]))
          .filter((value) => typeof value === 'string' || typeof value === 'number'),
      );
    } catch (error) {
      if (error instanceof DecodeFailure) return codeOf(error.error, 'ERR_UNSENDABLE', 'ERR_LIMIT');
      return codeOf(error, 'ERR_PROTOCOL');
    } finally {
      assert.deepEqual([Object.keys(Object.prototype), Object.keys(Array.prototype)], [[], []]);
    }
  };
  const result = read(Buffer.alloc(0));
  assert.equal(read(random.bytes(17)), result, 'It read beyond the frame');
  return result.startsWith('ERR_') ? result : 'value';
}

export function scalars(random: Random) {
  const buffer = Buffer.alloc(256);
  const values = random.list(6, () => random.pick(SCALARS));
  const bytes = mutate(random, buffer.subarray(0, writeScalars(buffer, 0, values)));
  const read = (source: Buffer) => {
    try {
      return readScalars(source, 0, bytes.length);
    } catch (error) {
      return codeOf(error, 'ERR_PROTOCOL');
    }
  };
  const result = read(bytes);
  assert.deepEqual(read(Buffer.concat([bytes, random.bytes(16)])), result, 'It read past the end of the frame');
  return typeof result === 'string' ? result : 'value';
}
