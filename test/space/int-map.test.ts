import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { IntMap } from '../../src/space/int-map.js';

const sorted = (entries: Iterable<[number, object]>) => [...entries].sort(([a], [b]) => a - b);

test('it agrees with a Map through any sets and deletes', () => {
  const key = fc.oneof(
    fc.integer({ min: -20, max: 20 }),
    fc.integer({ min: 0, max: 9 }).map((n) => n * 2 ** 32),
  );
  const property = fc.property(fc.array(fc.tuple(fc.boolean(), key), { maxLength: 300, size: 'max' }), (steps) => {
    const [ours, model] = [new IntMap<object>(), new Map<number, object>()];
    for (const [step, [sets, at]] of steps.entries()) {
      for (const map of [ours, model]) sets ? map.set(at, { step }) : map.delete(at);
      for (const [each, value] of model) assert.deepEqual(ours.get(each), value);
      assert.deepEqual([ours.get(at), ours.size], [model.get(at), model.size]);
    }
    assert.deepEqual(sorted(ours.entries()), sorted(model));
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});

test('it keeps its entries as it grows and shrinks', () => {
  const map = new IntMap<object>();
  for (let key = 0; key < 50_000; key++) map.set(key, { key });
  for (let key = 0; key < 50_000; key++) if (key % 10_000 !== 0) map.delete(key);
  assert.deepEqual(
    sorted(map.entries()),
    [0, 1e4, 2e4, 3e4, 4e4].map((key) => [key, { key }]),
  );
});
