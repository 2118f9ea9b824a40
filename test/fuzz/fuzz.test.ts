import assert from 'node:assert/strict';
import { test } from 'node:test';
import { packTree } from '../../src/wire/tree/msgpack.js';
import { Tag } from '../../src/wire/values/nodes.js';
import { readTree, roundTrip } from '../support/codec.js';
import { connection } from './connection.js';
import { decoder, scalars, tape } from './decoder.js';
import { codeOf, fuzz, type Target } from './engine.js';
import { frames } from './frames.js';
import { address, handshake } from './transport.js';

const CASES: [Target, runs: number, outcomes: string[]][] = [
  [frames, 2000, ['whole', 'cut short', 'ERR_LIMIT']],
  [scalars, 2000, ['value', 'ERR_PROTOCOL']],
  [tape, 3000, ['value', 'ERR_PROTOCOL']],
  [decoder, 4000, ['value', 'ERR_PROTOCOL']],
  [connection, 300, ['ERR_DISCONNECTED', 'ERR_PROTOCOL']],
  [handshake, 500, ['accepted', 'ERR_DENIED', 'ERR_DISCONNECTED', 'ERR_PROTOCOL']],
  [address, 2000, ['address', 'ERR_INVALID_OPTION']],
];

for (const [target, runs, expected] of CASES) {
  test(`${target.name}: spoiled input gives a value or a coded error`, async () => {
    const outcomes = await fuzz(target, { runs });
    for (const outcome of expected) assert.ok(outcomes[outcome] > 0, `no case ended as ${outcome}`);
  });
}

test('a seed fixes the cases', async () => {
  const [first, again, other] = await Promise.all([1, 1, 2].map((seed) => fuzz(scalars, { seed, runs: 500 })));
  assert.deepEqual(first, again);
  assert.notDeepEqual(first, other);
});

test('an error with no code, too much time or too much memory fails the run', async () => {
  const failed = /--seed 1 --first 0 --runs 1/;
  const uncoded = () => codeOf(new RangeError('uncoded'), 'ERR_PROTOCOL');
  const greedy = () => String(new ArrayBuffer(2 ** 28).byteLength);
  await assert.rejects(fuzz(uncoded, {}), failed);
  await assert.rejects(fuzz(greedy, {}), failed);
  await assert.rejects(fuzz(scalars, { bounds: { cpuMs: 0, bytes: Infinity } }), failed);
});

test("an array in place of a DOMException's message is not turned into text", () => {
  const node = [Tag.Error, 'DOMException', null, 'AbortError', [Tag.Sparse, 2 ** 32 - 1], undefined];
  const [error] = readTree(packTree([node]));
  assert.equal(Reflect.get(DOMException.prototype, 'message', error), '');
});

test("a stranger's resizable buffers are limited in number and in the space they reserve", () => {
  const buffers = (length, maxByteLength) => Array.from({ length }, () => new ArrayBuffer(1, { maxByteLength }));
  assert.equal(roundTrip(buffers(1024, 8)).length, 1024);
  for (const value of [buffers(1025, 8), buffers(3, 2 ** 31)]) {
    assert.throws(
      () => roundTrip(value),
      ({ error }) => error.code === 'ERR_LIMIT',
    );
    assert.equal(roundTrip(value, true).length, value.length);
  }
});
