import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HashRing } from 'forkline';

const KNOWN = [
  ['', 3],
  ['a', 6],
  ['user:1', 2],
  ['user:2', 2],
  ['é', 6],
  ['😀', 4],
  [0, 3],
  [1, 5],
  [42, 0],
  [-1.5, 6],
  ['alpha', 0],
  ['omega', 1],
];
const KEYS = Array.from({ length: 10_000 }, (_, n) => `key-${n}`);
const ringOf = (...ids) => ids.reduce((ring, id) => ring.add(id), new HashRing());
const owners = (ring) => KEYS.map((key) => ring.find(key));

test('known keys keep their members, since users store data by them', () => {
  const ring = ringOf(0, 1, 2, 3, 4, 5, 6, 7);
  assert.deepEqual(
    KNOWN.map(([key]) => [key, ring.find(key)]),
    KNOWN,
  );
});

test('the order of adding does not matter', () => {
  assert.deepEqual(owners(ringOf('a', 'b', 'c')), owners(ringOf('c', 'a', 'b')));
});

test('a member that comes or goes moves only its own keys', () => {
  const ring = ringOf('a', 'b', 'c');
  const before = owners(ring);
  assert.deepEqual(new Set(owners(ring.add('d')).filter((id, n) => id !== before[n])), new Set(['d']));
  assert.deepEqual([ring.delete('d'), ring.delete('d')], [true, false]);
  assert.deepEqual(owners(ring), before);
});

test('shares follow weights, and say where keys go', () => {
  const ring = ringOf('small', 'large').add('large', 3);
  const shares = ring.shares();
  assert.equal(shares.get('small') + shares.get('large'), 1);
  assert.ok(Math.abs(shares.get('large') - 0.75) < 0.04);
  assert.ok(Math.abs(owners(ring).filter((id) => id === 'large').length / KEYS.length - shares.get('large')) < 0.02);
});

test('an empty ring finds nothing, and bad input is refused', () => {
  const ring = new HashRing();
  for (const bad of [
    () => ring.add({}),
    () => ring.add('a', 0),
    () => ring.add('a', Number.NaN),
    () => ring.find(null),
  ]) {
    assert.throws(bad, { code: 'ERR_INVALID_OPTION' });
  }
  assert.deepEqual([ring.find('a'), ring.shares()], [undefined, new Map()]);
});
