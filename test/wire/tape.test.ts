// What only the tape has: shapes that are learned, compiled code, runs of text and repeats. The tree is the yardstick.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { TAPE, TREE } from '../../src/wire/frames/frame.js';
import { wrapArguments, wrapValue } from '../../src/wire/parcel.js';
import { ref, registerClass } from '../../src/wire/values/registry.js';
import { roundTrip } from '../support/codec.js';
import { collect } from '../support/gc.js';

const CHILD = { limit: Infinity, readsTape: true };
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
/** Enough of one shape for it to be learned and compiled. */
const OFTEN = 300;

test('texts of every length and width arrive whole, however they repeat', () => {
  const unit = fc.constantFrom('a', 'b', 'é', '语', '😀', '\ud800', '\0');
  const length = fc.constantFrom(0, 1, 2, 12, 13, 31, 32, 63, 64, 2047, 4096, 4097, 20_000);
  const texts = fc.array(
    fc.tuple(unit, unit, length).map(([head, rest, count]) => head + rest.repeat(count)),
    { minLength: 1 },
  );
  const property = fc.property(texts, fc.array(fc.nat(), { maxLength: 300, size: 'max' }), (pool, picks) => {
    const value = picks.map((pick) => (pick % 5 ? pool[pick % pool.length] : new Map([[pool[0], [pick]]])));
    assert.deepEqual(roundTrip(value, true), value);
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

test('a string comes again after any number of others', () => {
  for (const gap of [4094, 4095, 4096, 4097]) {
    const others = times(gap, (index) => [`${index}`.padStart(5, 'x'), 'often']).flat();
    const value = [...times(40, () => 'often'), 'a rare one', ...others, 'a rare one', 'often'];
    assert.deepEqual(roundTrip(value, true), value);
  }
});

test('numbers keep their values, in lists of whole numbers, of fractions and of both', () => {
  const edges = [0, 127, 128, 2 ** 15 - 1, 2 ** 15, 2 ** 31 - 1].flatMap((n) => [n, -n - 1]);
  for (const list of [edges, [...edges, -0], [0.5, Number.NaN, 2 ** 31, ...edges], [...edges, 'end'], [1, null]]) {
    assert.deepEqual(roundTrip([list, times(40, () => list).flat()], true), [list, times(40, () => list).flat()]);
  }
});

for (const readsTape of [true, false]) {
  const form = readsTape ? 'a tape' : 'a tree';

  test(`an array of any length keeps its holes and fields, in ${form}`, () => {
    for (const length of [1, 2, 95, 96, 97, 255, 256, 5000]) {
      const full = () => times(length, (index) => index);
      const holed = () => Object.assign(full(), { 0: undefined });
      const cases = [full(), holed(), Object.assign(full(), { field: 1 }), Object.assign(full(), { [Symbol()]: 1 })];
      for (const array of [holed(), Object.assign(holed(), { field: 1 })]) cases.push(delete array[0] && array);
      for (const array of cases) assert.deepEqual(roundTrip(array, readsTape), structuredClone(array));
      const ownKeys = (target) => [...Reflect.ownKeys(target), 'field'];
      const getOwnPropertyDescriptor = (target, key) =>
        Reflect.getOwnPropertyDescriptor(target, key) ?? { enumerable: true, configurable: true };
      assert.ok('field' in roundTrip(new Proxy(full(), { ownKeys, getOwnPropertyDescriptor }), readsTape));
    }
  });

  test(`a shape that has been compiled follows the same rules, in ${form}`, () => {
    const receiver = { limit: Infinity, readsTape };
    const rows = times(OFTEN, (id) => ({ id, field: id }));
    assert.deepEqual(roundTrip(rows, readsTape), rows);
    const linksOf = (value, mode) => wrapValue(value, receiver, mode, 'value').links;
    const withMethod = { id: 1, field() {} };
    const stream = { id: 1, field: 2, async *[Symbol.asyncIterator]() {} };
    const marked = ref({ id: 1, field: 2 });
    assert.deepEqual(linksOf([withMethod, stream, marked], 'result'), [withMethod, stream, marked]);
    assert.deepEqual(linksOf(withMethod, 'argument'), [withMethod.field]);
    const getters = {
      throws: () => assert.fail('unreadable'),
      deletes() {
        return delete this.field;
      },
    };
    const withGetter = (key, get) => Object.defineProperty({ id: 1, field: 2 }, key, { get });
    assert.throws(() => linksOf(withGetter('field', getters.throws), 'copy'), /value\.field: .*unreadable/);
    assert.deepEqual(roundTrip(withGetter('id', getters.deletes), readsTape), { id: true });
    let reads = 0;
    assert.deepEqual(
      roundTrip(
        withGetter('id', () => void reads++),
        readsTape,
      ),
      { id: undefined, field: 2 },
    );
    assert.equal(reads, 1);
  });

  test(`a getter can send a message of its own, in ${form}`, () => {
    const rows = times(OFTEN, (id) => ({ id, name: `row ${id}` }));
    const nested = (id) =>
      Object.defineProperty({ id, name: '' }, 'name', { get: () => roundTrip(rows, readsTape)[id].name });
    assert.deepEqual(
      roundTrip(
        rows.map((row, id) => (id % 50 ? row : nested(id))),
        readsTape,
      ),
      rows,
    );
  });

  test(`a note in an error leaves the shared parts after it right, in ${form}`, () => {
    for (const count of [0, 11, 12, 13, 14, 40]) {
      const [part, weak] = [{}, new WeakMap()];
      const error = Object.assign(new Error('kept'), { weak, again: weak });
      const copy = roundTrip([times(count, () => ({})), error, part, part], readsTape);
      assert.deepEqual(
        [copy[1].weak, copy[1].again],
        times(2, () => '[not sent: a WeakMap]'),
      );
      assert.ok(copy[2] === copy[3] && copy[2] !== copy[1]);
    }
  });
}

test("a long array's fields are found whatever the defaults of inspect are", (t) => {
  const { defaultOptions } = inspect;
  const before = { ...defaultOptions };
  t.after(() => Object.assign(defaultOptions, before));
  Object.assign(defaultOptions, { colors: true, compact: false, numericSeparator: true, showHidden: true });
  const arrays = [times(2000, Number), Object.assign(times(2000, Number), { field: 1 })];
  assert.deepEqual(roundTrip(arrays, true), arrays);
});

test('hostile keys, many keys and objects with no prototype arrive as they were', () => {
  const keys = ['__proto__', 'constructor', '"]; throw 1; //', '\\', '\u2028', '\ud800', '', '7', 'k'.repeat(200)];
  const lists = [...keys.map((key) => [key, 'b']), times(128, String), [...times(200, (n) => `k${n}`), '__proto__']];
  for (const list of lists) {
    for (const prototype of [Object.prototype, null]) {
      const rows = times(OFTEN, (n) =>
        Object.setPrototypeOf(Object.fromEntries(list.map((key) => [key, { n }])), prototype),
      );
      assert.deepEqual(roundTrip(rows, true), rows);
      const copy = roundTrip([rows, rows[OFTEN - 1]], true);
      assert.deepEqual(copy[0], rows);
      assert.equal(copy[1], copy[0][OFTEN - 1]);
    }
  }
});

test('every kind of container nests 1,000 deep', () => {
  class Box {
    constructor(public inner: unknown) {}
  }
  registerClass(Box, { encode: (box) => box.inner, decode: (inner) => new Box(inner) });
  const wrappers = [(inner) => [inner], (inner) => ({ inner }), (inner) => new Set([inner]), (inner) => new Box(inner)];
  for (const wrap of wrappers) {
    let value = roundTrip(times(1000, Number).reduce(wrap, 'core'), true);
    for (let depth = 0; depth < 1000; depth++) value = value.inner ?? [...value][0];
    assert.equal(value, 'core');
  }
});

test('the tables of shapes stay small, whatever keys the data has', async () => {
  const heapAfter = async (rounds) => {
    for (let round = 0; round < rounds; round++) {
      const rows = times(2000, (n) => times(n % 40 ? 3 : 140, () => ({ [`key ${rounds} ${round} ${n}`]: n }))).flat();
      assert.deepEqual(roundTrip(rows, true).at(-1), rows.at(-1));
    }
    await collect();
    return process.memoryUsage().heapUsed / 2 ** 20;
  };
  const before = await heapAfter(1);
  // Without a bound, these 120,000 shapes take over 80 MB.
  const grown = (await heapAfter(60)) - before;
  assert.ok(grown < 25, `The heap grew by ${grown} MB`);
});

test('one message can have more shapes than a tape can number', () => {
  const rows = times(70_000, (n) => times(3, () => ({ [`k${n}`]: n }))).flat();
  assert.equal(JSON.stringify(roundTrip(rows, true)), JSON.stringify(rows));
});

test('a value that fits its limit only as a tree goes as one', () => {
  const formOf = (text) => wrapArguments([text], { ...CHILD, limit: 100_000 }).form;
  assert.deepEqual(['a'.repeat(90_000), `—${'a'.repeat(90_000)}`].map(formOf), [TAPE, TREE]);
  assert.throws(() => formOf('语'.repeat(90_000)), { code: 'ERR_LIMIT', message: /maxMessageBytes/ });
});
