import assert from 'node:assert/strict';
import { webcrypto } from 'node:crypto';
import { describe, test } from 'node:test';
import { types } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { ref, registerClass } from '../../src/wire/values/registry.js';
import { roundTrip } from '../support/codec.js';

const unit = fc.oneof(fc.constantFrom(0, 0x61, 0xe9, 0xd83d, 0xde00, 0xfeff, 0xffff), fc.nat(0xffff));
const text = fc.oneof(
  { weight: 9, arbitrary: fc.string({ unit: 'binary' }) },
  { weight: 9, arbitrary: fc.array(unit, { maxLength: 80 }).map((units) => String.fromCharCode(...units)) },
  { weight: 1, arbitrary: unit.map((code) => String.fromCharCode(code).repeat(17_000)) },
);
const key = fc.oneof(
  text,
  fc.constantFrom('__proto__', 'constructor', 'toString', 'toJSON', 'then', '', '0', '-1', 'a'),
);
const primitive = fc.oneof(text, fc.double(), fc.integer(), fc.maxSafeInteger(), fc.bigInt(), fc.boolean());
const bytes = fc.oneof(
  fc.uint8Array(),
  fc.nat(255).map((byte) => new Uint8Array(20_000).fill(byte)),
);
const views = [
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  DataView,
];
const leaf = fc.oneof(
  primitive,
  fc.constantFrom(null, undefined, -0, Number.NaN, 2 ** 31, 2 ** 32, -(2 ** 31) - 1),
  primitive.map(Object),
  fc.date({ noInvalidDate: false }),
  fc.tuple(fc.constantFrom('a+', '\\/', '\ud83d', ''), fc.constantFrom('', 'gi', 'dsy')).map((r) => new RegExp(...r)),
  bytes.map((array) => array.buffer),
  fc
    .tuple(fc.constantFrom(...views), bytes)
    .map(([View, { buffer }]) => new View(buffer.slice(0, buffer.byteLength & ~7))),
);

/** Containers start empty and are then filled with any value of the graph, which gives cycles and shared parts. */
const containers = {
  object: [() => ({}), (object, name, value) => define(object, name, value)],
  array: [() => [], (array, _name, value) => array.push(value)],
  sparse: [() => new Array(3), (array, name, value) => define(array, array.length + (name.length % 3), value)],
  tagged: [() => [1], (array, name, value) => name !== 'length' && define(array, name, value)],
  map: [() => new Map(), (map, name, value) => (name.length % 2 ? map.set(name, value) : map.set(value, name))],
  set: [() => new Set(), (set, _name, value) => set.add(value)],
  error: [() => new RangeError('out'), (error, name) => (error.message = name)],
};
const graph = fc
  .tuple(
    fc.array(fc.constantFrom(...Object.values(containers)), { minLength: 1 }),
    fc.array(leaf),
    fc.array(fc.tuple(fc.nat(), key, fc.nat()), { maxLength: 40, size: 'max' }),
  )
  .map(([kinds, leaves, edges]) => {
    const values = [...kinds.map(([make]) => make()), ...leaves];
    for (const [from, name, to] of edges) {
      kinds[from % kinds.length][1](values[from % kinds.length], name, values[to % values.length]);
    }
    return values;
  });

function define(object, name, value) {
  Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/** Spells out a graph with its order and its sharing, neither of which `deepEqual` compares. */
function spell(value, seen = new Map()) {
  if (Object(value) !== value) return value;
  if (seen.has(value)) return { seen: seen.get(value) };
  seen.set(value, seen.size);
  const type = Object.getPrototypeOf(value).constructor.name;
  if (ArrayBuffer.isView(value)) return [type, Buffer.from(value.buffer, value.byteOffset, value.byteLength)];
  if (types.isArrayBuffer(value)) return [type, Buffer.from(value)];
  if (types.isDate(value) || types.isBoxedPrimitive(value)) return [type, value.valueOf()];
  if (types.isRegExp(value)) return [type, value.source, value.flags];
  if (types.isNativeError(value)) return [type, value.message, value.stack];
  if (types.isMap(value) || types.isSet(value)) return [type, [...value].map((item) => spell(item, seen))];
  return [type, Reflect.ownKeys(value).map((name) => [name, spell(value[name], seen)])];
}

test('a generated graph arrives as structuredClone copies it', () => {
  const property = fc.property(graph, fc.boolean(), (value, readsTape) => {
    assert.deepEqual(spell(roundTrip(value, readsTape)), spell(structuredClone(value)));
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 1500 });
});

test('lists of records that share keys, in any order, arrive as structuredClone copies them', () => {
  const records = fc.anything({
    key: fc.constantFrom('a', 'b', 'c'),
    withMap: true,
    withSparseArray: true,
    maxDepth: 4,
  });
  const property = fc.property(fc.array(records), (value) => {
    assert.deepEqual(spell(roundTrip(value)), spell(structuredClone(value)));
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test('long lists of one shape, which get compiled code and repeated strings, arrive as they were', () => {
  const text = fc.string({
    unit: fc.oneof(
      fc.constantFrom('\ud800', '\ufeff', '"', '\\', '\u2028', 'é'),
      fc.string({ unit: 'binary', maxLength: 1 }),
    ),
  });
  const keys = fc.uniqueArray(fc.oneof(text, fc.constantFrom('0', '7', '__proto__', 'constructor')), { maxLength: 6 });
  const fields = fc.array(fc.oneof(text, fc.double(), fc.anything({ maxDepth: 1 })), { minLength: 1, maxLength: 40 });
  const property = fc.property(keys, fields, (names, values) => {
    const list = Array.from({ length: 400 }, (_, row) =>
      Object.fromEntries(names.map((name, column) => [name, values[(row + column) % values.length]])),
    );
    if (names.length > 0) Object.defineProperty(list[300], names[0], { value: list[300] });
    assert.deepEqual(spell(roundTrip(list, true)), spell(structuredClone(list)));
  });
  fc.assert(property, { seed: 11, numRuns: 100 });
});

describe('the deliberate differences from structuredClone', () => {
  test('a Buffer, a URL and an object with no prototype stay what they are', () => {
    const values = [Buffer.from('abc'), new URL('file:///a?b#c'), Object.assign(Object.create(null), { a: 1 })];
    assert.deepEqual(roundTrip(values), values);
  });

  test('a view brings its own bytes only, so two views of one buffer part', () => {
    const whole = Uint8Array.of(1, 2, 3, 4);
    const [first, second] = roundTrip([whole.subarray(1, 3), whole]);
    assert.deepEqual([...new Uint8Array(first.buffer)], [2, 3]);
    assert.notEqual(first.buffer, second.buffer);
  });

  test('shared memory is refused, and a view of it is copied', () => {
    const memory = new SharedArrayBuffer(2);
    assert.throws(() => roundTrip(memory), { code: 'ERR_UNSENDABLE' });
    assert.ok(roundTrip(new Uint8Array(memory)).buffer instanceof ArrayBuffer);
  });

  test('an error keeps its name and own fields, with a note for one that cannot be sent', () => {
    const error = Object.assign(new TypeError('no'), { name: 'Mine', code: 7, cache: new WeakMap() });
    const copy = roundTrip(Object.assign(error, { cause: error }));
    assert.ok(copy instanceof TypeError);
    assert.deepEqual({ ...copy }, { name: 'Mine', code: 7, cache: '[not sent: a WeakMap]', cause: copy });
  });

  test('an instance with methods is refused, and one without is reduced to its data', () => {
    class Point {
      x = 1;
    }
    class Shape extends Point {
      area() {}
    }
    assert.deepEqual(roundTrip(new Point()), { x: 1 });
    assert.throws(() => roundTrip(new Shape()), /instance of Shape.*ref\(\).*registerClass\(Shape\)/);
  });

  test('a function and a marked object are linked', () => {
    const [callback, marked] = [() => {}, ref({})];
    const copy = roundTrip({ callback, marked });
    assert.equal(copy.callback, callback);
    assert.equal(copy.marked, marked);
  });

  test('a CryptoKey and a WebAssembly module are refused', async () => {
    const secret = await webcrypto.subtle.generateKey({ name: 'HMAC', hash: 'SHA-256' }, true, ['sign']);
    const module = new WebAssembly.Module(Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0));
    for (const value of [secret, module]) {
      assert.throws(() => roundTrip(value), { code: 'ERR_UNSENDABLE' });
    }
  });
});

test('a Proxy of a built-in type is refused, and does not change how the real ones travel', () => {
  // A new realm has prototypes that the codec has not met.
  for (const real of runInNewContext('[new Map([[1, 2]]), new Set([1]), new Date(5)]')) {
    assert.throws(() => roundTrip(new Proxy(real, {})), { code: 'ERR_UNSENDABLE', message: /a Proxy/ });
    assert.deepEqual(roundTrip(real), structuredClone(real));
  }
});

test('values of another realm arrive as values of this one', () => {
  const value = runInNewContext('({ list: [1, { a: /x/g }], bytes: new Uint8Array(2) })');
  assert.deepEqual(roundTrip(value), structuredClone(value));
  assert.ok(roundTrip(runInNewContext('new TypeError("far")')) instanceof TypeError);
});

test('a resizable buffer stays so, and a huge sparse array stays small', () => {
  assert.equal(roundTrip(new ArrayBuffer(2, { maxByteLength: 9 })).maxByteLength, 9);
  const copy = roundTrip(Object.assign([], { 4000000000: 'last' }));
  assert.deepEqual([copy.length, Object.entries(copy)], [4_000_000_001, [['4000000000', 'last']]]);
});

const wrappers = {
  arrays: [(inner) => [inner], (outer) => outer[0]],
  objects: [(inner) => ({ inner }), (outer) => outer.inner],
  maps: [(inner) => new Map([[1, inner]]), (outer) => outer.get(1)],
  sets: [(inner) => new Set([inner]), (outer) => [...outer][0]],
  'arrays with fields': [(inner) => Object.assign([], { inner }), (outer) => outer.inner],
};
for (const [name, [wrap, unwrap]] of Object.entries(wrappers)) {
  test(`${name} nest 1,000 deep and no deeper`, () => {
    const repeat = (step, start) => Array.from({ length: 1000 }).reduce((value) => step(value), start);
    const deepest = repeat(wrap, 1n);
    assert.equal(repeat(unwrap, roundTrip(deepest)), 1n);
    assert.throws(() => roundTrip(wrap(deepest)), { code: 'ERR_LIMIT', message: /more than 1000 levels/ });
  });
}

test('a refusal names the path to the value', () => {
  const failing = {
    get broken() {
      throw new Error('boom');
    },
  };
  const cases = [
    [{ a: [0, { 'b c': Symbol() }] }, 'args[0].a[1]["b c"]: it is a symbol'],
    [new Map([['k', new WeakSet()]]), 'args[0].values()[0]: it is a WeakSet'],
    [[Promise.resolve()], 'args[0][0]: it is a Promise. Await it first'],
    [failing, 'args[0].broken: it is a value that threw "boom"'],
  ];
  for (const [value, expected] of cases) {
    assert.throws(
      () => roundTrip(value),
      (error) => error.code === 'ERR_UNSENDABLE' && error.message.includes(expected),
    );
  }
});

test('an encoded error with a long stack and long data keeps the two apart', () => {
  class Report extends Error {}
  registerClass(Report, { encode: (report) => report.message, decode: (message) => new Report(message) });
  const report = Object.assign(new Report('m'.repeat(20_000)), { stack: 's'.repeat(20_000) });
  const copy = roundTrip(report);
  assert.ok(copy.message === report.message && copy.stack === report.stack);
});

test('registerClass refuses what it could not restore', () => {
  class Hidden {
    #value = 1;
    read() {
      return this.#value;
    }
  }
  const refused = (message) => ({ code: 'ERR_INVALID_OPTION', message });
  assert.throws(() => registerClass(Hidden), refused(/give encode and decode/));
  assert.throws(() => registerClass(class Table extends Map {}), refused(/give encode and decode/));
  assert.throws(() => registerClass(Hidden, { encode: () => 1 }), refused(/both encode and decode/));
  assert.throws(() => registerClass(() => {}), refused(/a class/));
  registerClass(class Twin {});
  assert.throws(() => registerClass(class Twin {}), refused(/another class has that name/));
});
