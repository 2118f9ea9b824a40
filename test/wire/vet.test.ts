// A stranger's tape. test/fuzz/decoder.ts tries many more.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bodyOf } from '../../src/wire/frames/body.js';
import { wrapArguments } from '../../src/wire/parcel.js';
import { Code } from '../../src/wire/tape/tape.js';
import { Tag } from '../../src/wire/values/nodes.js';
import { readTape } from '../support/codec.js';

const uint32 = (number: number) => [...new Uint8Array(new Uint32Array([number]).buffer)];
const tapeOf = (codes: number[], run: number[] = []) =>
  Buffer.from([1, ...uint32(9 + codes.length), ...uint32(9 + codes.length), ...codes, ...run]);
const runOf = (text: string, next = 0) => [Code.Run, ...uint32(next), ...uint32(2 * text.length), ...Buffer.from(text)];
const define = (json: string) => {
  const text = Buffer.from(json.padEnd(Math.ceil(json.length / 4) * 4));
  return [Code.Define, ...uint32(7), ...uint32(text.length), ...text];
};
const written = (...values: unknown[]) =>
  Buffer.from(bodyOf(wrapArguments(values, { limit: Infinity, readsTape: true })));

test('the tape that releases agree on is read as it always was', () => {
  const codes = [
    ...[Code.ShortArray, 9, 5, Code.Int16, 0, 0xff, Code.FirstString + 2, 0x68, 0xe9, Code.Repeat, 0, 0],
    ...[...define('[false,"a"]'), Code.Null, Code.FirstShape, Code.Text, ...uint32(3)],
    ...[Code.Seen, ...uint32(1), Code.Open, Tag.Set, Code.True, Code.Close],
    ...[Code.BareKeys, ...uint32(1), Code.FirstString, Code.Undefined],
  ];
  assert.equal(
    tapeOf(codes, runOf('run')).toString('hex'),
    '014100000041000000ed0905e400ff8268e9e80000ea070000000c0000005b66616c73652c2261225d20e0c0e703000000ef01000000f00be2f1ec0100000080e1f4000000000600000072756e',
  );
  const [list] = readTape(tapeOf(codes, runOf('run'))) as unknown[][];
  const bare = { __proto__: null, '': undefined };
  assert.deepEqual(list, [5, -256, 'hé', 'hé', { a: null }, { a: 'run' }, { a: null }, new Set([true]), bare]);
  assert.equal(list[6], list[4]);
});

const BAD: Record<string, Buffer> = {
  'no value': tapeOf([]),
  'codes that end beyond the frame': Buffer.from([0, ...uint32(99), ...uint32(0), 1]),
  'bytes after the end': tapeOf([1], [0]),
  'an unknown code': tapeOf([0xff]),
  'an array that claims more items than there are': tapeOf([Code.Array, ...uint32(2 ** 32 - 1), 1]),
  'a string that ends beyond the codes': tapeOf([Code.FirstString + 9, 0x61]),
  'bytes that end beyond the codes': tapeOf([Code.Open, Tag.ArrayBuffer, Code.Bytes, ...uint32(1e6), Code.Close]),
  'text with no run': tapeOf([Code.Text, ...uint32(3)]),
  'a run that is longer than its strings': tapeOf([Code.Text, ...uint32(2)], runOf('run')),
  'a run that leads back to itself': Buffer.from([
    ...[0, ...uint32(25), ...uint32(11), Code.ShortText, 3, ...runOf('run', 11), Code.ShortText, 3],
    ...runOf('run'),
  ]),
  'a repeat of nothing': tapeOf([Code.Repeat, 0, 0]),
  'a shape that was never defined': tapeOf([Code.FirstShape]),
  'a shape whose key is no string': tapeOf([...define('[false,["a"]]'), 1]),
  'a shape that is no JSON': tapeOf(define('[false')),
  'a key that is no string': tapeOf([Code.Keys, ...uint32(1), Code.ShortArray, 0, 1]),
  'an object that has not come': tapeOf([Code.Seen, ...uint32(0)]),
  'a node that is never closed': tapeOf([Code.Open, Tag.Set, 1]),
  'a node with a field too many': tapeOf([Code.Open, Tag.Date, 1, 2, Code.Close]),
  'a node with a field too few': tapeOf([Code.Open, Tag.Date, Code.Close]),
  'a close inside an array': tapeOf([Code.Open, Tag.Set, Code.ShortArray, 1, Code.Close]),
  "the parent's own object": tapeOf([Code.Open, Tag.Original, 0, Code.Close]),
  'nesting beyond the limit': tapeOf([...Array(1100).fill([Code.ShortArray, 1]).flat(), 1]),
};
for (const [what, bytes] of Object.entries(BAD)) {
  test(`refused: ${what}`, () => assert.throws(() => readTape(bytes), { code: 'ERR_PROTOCOL' }));
}

test('a tape that would fill the heap is refused before anything is made', () => {
  const [keys, count] = [Array.from({ length: 128 }, (_, index) => `${index}`), 1e6];
  const head = tapeOf([Code.Array, ...uint32(count), ...define(JSON.stringify([true, ...keys])), ...keys.map(() => 0)]);
  const bytes = Buffer.concat([
    head,
    Buffer.alloc(129 * (count - 1), Buffer.from([Code.FirstShape, ...keys.map(() => 0)])),
  ]);
  bytes.writeUInt32LE(bytes.length, 1);
  assert.throws(
    () => readTape(bytes),
    ({ error }) => error.code === 'ERR_LIMIT',
  );
});

test("a stranger's keys become no code, and meet no setter", (t) => {
  const rows = JSON.parse(JSON.stringify(Array(500).fill(JSON.parse('{"__proto__": 1, "toString": 2, "spied": 3}'))));
  const bytes = written(rows);
  const compiles = t.mock.method(globalThis, 'Function');
  Object.defineProperty(Object.prototype, 'spied', { set: () => assert.fail('a setter ran'), configurable: true });
  t.after(() => Reflect.deleteProperty(Object.prototype, 'spied'));
  assert.deepEqual(readTape(bytes), [rows]);
  assert.equal(compiles.mock.callCount(), 0);
});

test('a tape holds no byte of the memory that it was written in', () => {
  const values = [[{}], ['a'.repeat(100), 1], ['語'.repeat(100)], [1, '語'.repeat(5000), '語'.repeat(5001)]];
  const first = values.map((value) => written(value));
  for (let round = 0; round < 200; round++) {
    const { allocUnsafeSlow } = Buffer;
    Buffer.allocUnsafeSlow = (size) => Buffer.alloc(size, 0xaa);
    const again = values.map((value) => written(value));
    Buffer.allocUnsafeSlow = allocUnsafeSlow;
    for (const bytes of again) assert.ok(!bytes.includes(0xaa), bytes.toString('hex', 0, 40));
    assert.deepEqual(
      again.slice(1).map(({ length }) => length),
      first.slice(1).map(({ length }) => length),
    );
  }
});
