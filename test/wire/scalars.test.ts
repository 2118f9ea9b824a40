import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Unpackr } from 'msgpackr';
import { readScalars, scalarBound, writeScalars } from '../../src/wire/frames/scalars.js';

const scalar = fc.oneof(
  fc.double().filter((value) => !Object.is(value, -0)),
  fc.integer(),
  fc.integer({ min: -130, max: 130 }),
  fc.string({ maxLength: 70, size: 'max' }),
  fc.string({ unit: 'binary', maxLength: 70, size: 'max' }).filter((text) => !text.startsWith('\ufeff')),
  fc.constantFrom(true, false, null, undefined, 2 ** 31, '€'.repeat(16_383)),
);

test('scalars are written within their bound, as the MessagePack that msgpackr reads', () => {
  const property = fc.property(fc.array(scalar, { minLength: 1 }), (values) => {
    const buffer = Buffer.alloc(3 + scalarBound(values));
    const end = writeScalars(buffer, 3, values);
    assert.ok(end <= buffer.length);
    assert.deepEqual(readScalars(buffer, 3, end), values);
    assert.deepEqual(new Unpackr({ useRecords: false }).unpackMultiple(buffer.subarray(3, end)), values);
  });
  fc.assert(property, { seed: 11, numRuns: 1000 });
});

test('what MessagePack would change is no scalar', () => {
  for (const value of [-0, '\ud83d', '\ufeffa', 1n, {}, 'a'.repeat(16_384)]) assert.equal(scalarBound([1, value]), -1);
});

test('a scalar that is cut short is a protocol error', () => {
  const buffer = Buffer.alloc(32);
  for (const value of [1.5, 1000, 'text', undefined]) {
    const size = writeScalars(buffer, 0, [value]);
    for (let end = 1; end < size; end++) assert.throws(() => readScalars(buffer, 0, end), { code: 'ERR_PROTOCOL' });
  }
});
