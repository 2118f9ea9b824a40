import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { match } from 'forkline/space';
import { shareSpace, writeAll } from './support.js';

let space;
shareSpace((shared) => (space = shared));

const SLOTS = [
  [7, [7], ['7', 7n, 8]],
  [0, [0, -0], [false, '', null]],
  [Number.NaN, [Number.NaN], [0]],
  [null, [null], [undefined, 0, 'null']],
  [undefined, [undefined], [null]],
  [{ a: [1], b: 2 }, [{ b: 2, a: [1] }], [{ a: [1] }, { a: ['1'], b: 2 }]],
  [[0], [[0]], [0, [0, 0], { 0: 0 }]],
  [new Date(5), [new Date(5)], [5, new Date(6)]],
  [Buffer.from('a'), [Buffer.from('a')], ['a', Buffer.from('b')]],
  [new Set([1, 2]), [new Set([2, 1])], [[1, 2], new Set([1])]],
  [String, ['', 'a'], [1, null]],
  [Number, [1.5, Number.NaN], ['1', 1n]],
  [Boolean, [true, false], [0]],
  [BigInt, [2n ** 70n], [1]],
  [Array, [[], [1]], [{}, 'a']],
  [Object, [{}, { a: 1 }], [[], null, new Date(0)]],
  [/^a\d/g, ['a1', 'a2'], ['ba1', ['a1']]],
  [match.any, [null, undefined, [1]], []],
  [match.range(1, 3), [1, 2.5, 3], [0.9, 3.1, '2', 2n, new Date(2), Number.NaN]],
  [match.range(1n, 3n), [1n, 3n], [2, 4n]],
  [match.range('b', 'd'), ['b', 'cz', 'd'], ['a', 'da']],
  [match.range(new Date(1), new Date(3)), [new Date(3)], [2, new Date(4)]],
  [match.integer, [0, -3, 2 ** 53], [1.5, '1', 1n, Number.NaN, Infinity]],
  [match.allOf(match.integer, match.range(1, 3)), [1, 3], [2.5, 4, '2']],
  [match.allOf(/^a/, match.allOf(/z$/, match.oneOf('az', 'abz', 'b'))), ['az', 'abz'], ['acz', 'b']],
  [match.oneOf(match.allOf(match.integer, match.range(0, 9)), [1]), [4, [1]], [4.5, 10]],
  [match.allOf(1, match.oneOf(1, 2)), [1], [2]],
  [match.oneOf(1, 'a', 1), [1, 'a'], [2]],
  [match.oneOf(Boolean, match.oneOf(/x/, [1])), [true, 'x', [1]], ['y', 1]],
];

test('each kind of slot matches its own values, whether the tuple or the template comes first', async () => {
  for (const [index, [slot, hits, misses]] of SLOTS.entries()) {
    const early = space.read([index, slot]);
    const tuples = [...misses, ...hits].map((value) => [index, value]);
    await writeAll(space, tuples);
    assert.deepEqual(await space.readAll([index, slot]), tuples.slice(misses.length), inspect(slot));
    assert.deepEqual(await early, [index, hits[0]], inspect(slot));
  }
});

test('a template needs the same length, or exactly the same keys', async () => {
  await writeAll(space, [[], {}, [1], { 0: 1 }, [1, undefined], { a: 1 }, { b: 2, a: 1 }, { 'a,b': 1 }]);
  assert.deepEqual(await space.readAll([]), [[]]);
  assert.deepEqual(await space.readAll({}), [{}]);
  assert.deepEqual(await space.readAll([match.any]), [[1]]);
  assert.deepEqual(await space.readAll({ a: 1 }), [{ a: 1 }]);
  assert.deepEqual(await space.readAll({ a: Number, b: Number }), [{ a: 1, b: 2 }]);
});

test('allOf and integer give the same answers through a range index, and allOf is no whole template', async () => {
  const readings = space.subspace('readings', { at: match.any }, { index: ['at'] });
  await writeAll(space, [...Array.from({ length: 4000 }, (_, n) => ({ at: n / 2 })), { at: 'text' }]);
  const at = match.allOf(match.integer, match.range(0, 11), match.range(9.5, 2000));
  assert.deepEqual(await readings.readAll({ at }), [{ at: 10 }, { at: 11 }]);
  assert.equal((await readings.readAll({ at: match.integer })).length, 2000);
  assert.throws(() => match.allOf(), { code: 'ERR_INVALID_OPTION', message: /match\.allOf\(\)/ });
  await assert.rejects(space.read(match.allOf([1])), { code: 'ERR_INVALID_OPTION' });
  await assert.rejects(space.read([match.allOf(() => true)]), { code: 'ERR_INVALID_OPTION', message: /Slot 0/ });
});

test('oneOf joins whole templates, oldest first and each tuple once', async () => {
  await writeAll(space, [{ n: 1 }, ['n', 2], ['other'], { n: 3 }]);
  const template = match.oneOf(['n', Number], { n: Number }, { n: 3 });
  assert.deepEqual(await space.readAll(template), [{ n: 1 }, ['n', 2], { n: 3 }]);
  assert.deepEqual(await space.take(template), { n: 1 });
});

test('matching stays right past the number of indexes that a shape gets', async () => {
  const tuples = Array.from({ length: 64 }, (_, n) => [0, 1, 2, 3, 4, 5].map((bit) => (n >> bit) & 1));
  await writeAll(space, tuples);
  for (const ones of tuples) {
    const expected = tuples.filter((tuple) => ones.every((one, at) => !one || tuple[at]));
    assert.deepEqual(await space.readAll(ones.map((one) => one || Number)), expected);
  }
});

test('a tuple is copied when it is written, and each reader gets a copy of its own', async () => {
  const tuple = ['list', [1]];
  const written = space.write(tuple);
  tuple[1].push(2);
  await written;
  const [first, second] = await Promise.all([space.read(['list', Array]), space.read(['list', Array])]);
  first[1].push(3);
  assert.deepEqual(second, ['list', [1]]);
});

test('unusual keys and values come out as they went in', async () => {
  const loop = { name: 'loop' };
  loop.self = loop;
  const tuples = [
    JSON.parse('{ "__proto__": 1, "constructor": 2 }'),
    ['\ud800', -0, new Map([[1, new URL('file:///a')]]), new Float32Array([1]), loop],
    [Object.assign(new RangeError('why', { cause: 1 }), { code: 'E' })],
  ];
  await writeAll(space, tuples);
  assert.deepEqual(await space.readAll(match.any), tuples);
  assert.deepEqual(await space.take(tuples[0]), tuples[0]);
});

class Account {
  close() {}
}
const nested = (depth) => (depth === 0 ? [] : [nested(depth - 1)]);

test('a bad tuple is refused alone, and changes nothing', async () => {
  const cases = [
    ...[undefined, null, 'job', 7, new Map(), new Account(), match.any].map((bad) => [bad, 'ERR_INVALID_OPTION']),
    ...[() => {}, Symbol('s'), new Account(), new WeakMap(), Number, match.any, AbortSignal.abort()].flatMap((bad) => [
      [['job', bad], 'ERR_UNSENDABLE'],
      [{ deep: [{ bad }] }, 'ERR_UNSENDABLE'],
    ]),
    [[new Error('why', { cause: new Account() })], 'ERR_UNSENDABLE'],
    [nested(950), 'ERR_LIMIT'],
  ];
  for (const [tuple, code] of cases) {
    const neighbour = space.write(['good']);
    await assert.rejects(space.write(tuple), { code }, inspect(tuple));
    await assert.rejects(space.pulse(tuple), { code }, inspect(tuple));
    await neighbour;
  }
  assert.deepEqual(await space.readAll(match.any), Array(cases.length).fill(['good']));
});

test('a symbol key does not break the client', async () => {
  await space.write({ a: 1, [Symbol('hidden')]: () => {} });
  assert.deepEqual(await space.take({ a: 1 }), { a: 1 });
});

test('a tuple nested nearly to the limit is stored and matched', async () => {
  await space.write(nested(890));
  assert.equal(JSON.stringify(await space.take(nested(890))), JSON.stringify(nested(890)));
});

test('a bad template is refused by every operation, and takes nothing', async () => {
  await space.write(['job', 1]);
  const wholes = [undefined, null, 'job', Array, /job/, match.range(1, 2), match.oneOf(['job', 1], 7)];
  const slots = [() => true, Date, Symbol('s'), [Number], { a: match.any }, match.oneOf(1, Map), new Account()];
  for (const template of [...wholes, ...slots.map((slot) => ['job', slot])]) {
    const refusal = { code: 'ERR_INVALID_OPTION', message: /template/ };
    for (const method of ['read', 'take', 'tryRead', 'tryTake', 'readAll', 'lease']) {
      await assert.rejects(space[method](template), refusal, inspect(template));
    }
    assert.throws(() => space.watch(template), refusal);
    assert.throws(() => space.subspace('bad', template), refusal);
  }
  assert.deepEqual(await space.readAll(match.any), [['job', 1]]);
});

test('bad matchers and options are refused by name', async () => {
  const refusal = (message) => ({ code: 'ERR_INVALID_OPTION', message });
  for (const ends of [[2, 1], [1, '2'], [Number.NaN, 1], [null, null], [1]]) {
    assert.throws(() => match.range(...ends), refusal(/match\.range/));
  }
  assert.throws(() => match.oneOf(), refusal(/match\.oneOf/));
  await assert.rejects(space.write([1], { ttl: -1 }), refusal(/ttl/));
  await assert.rejects(space.write([1], { tll: 1 }), refusal(/tll/));
  await assert.rejects(space.take([1], { timeout: '1' }), refusal(/timeout/));
  await assert.rejects(space.read([1], { signal: {} }), refusal(/signal/));
  await assert.rejects(space.lease([1], { ttl: Number.NaN }), refusal(/ttl/));
  await assert.rejects(space.transaction([1]), refusal(/transaction/));
  assert.throws(() => space.watch([1], { existing: 1 }), refusal(/existing/));
  assert.throws(() => space.subspace('a', [1], { index: 0 }), refusal(/index/));
  assert.deepEqual(await space.readAll(match.any), []);
});
