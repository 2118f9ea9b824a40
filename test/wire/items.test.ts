import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Items } from '../../src/wire/items.js';
import { valuesOf } from '../support/codec.js';

const part = { shared: true };
const KINDS = [
  (n) => n,
  (n) => `text ${n} 语`,
  (n) => ({ n, name: 'a name that repeats', parts: [part, part] }),
  (n) => ({ n, callback: Math.abs }),
  (n) => Buffer.alloc(17_000, n),
  (n) => ({ n, text: 'x'.repeat(50_000) }),
  (n) => ({ n, text: `—${'x'.repeat(700_000)}` }),
];
const UNSENDABLE = { text: 'written before the refusal 语', bytes: Buffer.alloc(17_000), weak: new WeakMap() };

test('any slice of any items arrives as those items, with no object in common', () => {
  const kinds = fc.array(fc.oneof({ weight: 5, arbitrary: fc.nat(2) }, fc.nat(KINDS.length)), {
    maxLength: 80,
    size: 'max',
  });
  const property = fc.property(kinds, fc.nat(80), fc.nat(80), (picks, from, length) => {
    const items = new Items({ limit: 2 ** 20, readsTape: true }, 'argument', 'the item');
    const added = [];
    for (const [n, pick] of picks.entries()) {
      if (pick === KINDS.length) assert.throws(() => items.add(UNSENDABLE), /the item\.weak/);
      else items.add(added[added.push(KINDS[pick](n)) - 1]);
    }
    const slice = items.slice(from).slice(0, length);
    const expected = added.slice(from, from + length);
    const parcel = slice.toParcel();
    const arrived = valuesOf(parcel, true);
    assert.deepEqual(arrived, expected);
    assert.deepEqual([slice.count, parcel.count], [expected.length, expected.length]);
    assert.equal(parcel.links.length, expected.filter((item) => item.callback).length);
    const parts = arrived.flatMap((item) => item.parts ?? []);
    assert.equal(new Set(parts).size, parts.length / 2);
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});
