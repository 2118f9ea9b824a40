import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bodyOf, readBody } from '../../src/wire/frames/body.js';
import { SCALARS } from '../../src/wire/frames/frame.js';
import { FrameReader } from '../../src/wire/frames/frame-reader.js';
import { FrameWriter } from '../../src/wire/frames/frame-writer.js';
import { wrapArguments } from '../../src/wire/parcel.js';
import { packTree } from '../../src/wire/tree/msgpack.js';
import { readTree } from '../support/codec.js';

function write(messages, isFamily) {
  const chunks = [];
  const writer = new FrameWriter((bytes, start, end) => {
    chunks.push(bytes.subarray(start, end));
    return false;
  });
  messages.forEach((values, id) => {
    const parcel = wrapArguments(values, { limit: Infinity, isFamily });
    if (parcel.form === SCALARS) writer.scalars(1, 0xffff, id, 0xffffffff, values, parcel.size);
    else writer.bytes(1, parcel.form, 0xffff, id, 0xffffffff, bodyOf(parcel));
  });
  writer.flush();
  return Buffer.concat(chunks);
}

function read(chunks, isFamily) {
  const messages = [];
  const receive = ({ flags, member, id, target, bytes, start, end }) => {
    assert.deepEqual([member, id, target], [0xffff, messages.length, 0xffffffff]);
    messages.push(readBody({ flags, bytes, start, end }, [], []));
    return true;
  };
  const reader = new FrameReader({ admit() {}, receive }, isFamily);
  for (const chunk of chunks) assert.equal(reader.push(chunk), chunk.length);
  assert.equal(reader.midFrame, false);
  return messages;
}

for (const isFamily of [true, false]) {
  test(`bytes split at every offset decode alike, from a ${isFamily ? 'family' : 'strange'} peer`, () => {
    const messages = [[], ['odd', Float64Array.of(1.5, -0)], [1, 'é😀', undefined], [], [{ a: [1n] }], []];
    const bytes = write(messages, isFamily);
    for (let at = 0; at <= bytes.length; at++) {
      assert.deepEqual(read([bytes.subarray(0, at), bytes.subarray(at)], isFamily), messages);
    }
    assert.deepEqual(
      read(
        [...bytes].map((byte) => Buffer.of(byte)),
        isFamily,
      ),
      messages,
    );
  });

  test(`a large body is put together from many chunks, from a ${isFamily ? 'family' : 'strange'} peer`, () => {
    const messages = [[Array.from({ length: 100_000 }, (_, index) => index)], ['after']];
    const bytes = write(messages, isFamily);
    const count = Math.ceil(bytes.length / 9001);
    const chunks = Array.from({ length: count }, (_, index) => bytes.subarray(index * 9001, (index + 1) * 9001));
    assert.deepEqual(read(chunks, isFamily), messages);
  });
}

test('a lone message leaves at once, and a flood shares writes', async () => {
  let writes = 0;
  let written = 0;
  const writer = new FrameWriter((_bytes, start, end) => {
    writes++;
    written += end - start;
  });
  const send = () => {
    writer.scalars(1, 0, 0, 0, [], 0);
    writer.commit();
  };
  send();
  assert.equal(writes, 1);
  for (let count = 1; count < 10_000; count++) send();
  await new Promise(process.nextTick);
  assert.equal(written, 160_000);
  assert.ok(writes < 5000, `${writes} writes`);
});

test('a malformed tree is a protocol error', () => {
  const trees = [[[2, 5]], [[3, 0]], [[32]], [[31]], [[1, false, ['a']]], [[17, 'Function', null]], [{ a: 1 }], 'text'];
  for (const nodes of trees) {
    assert.throws(() => readTree(packTree(nodes)), { code: 'ERR_PROTOCOL' });
  }
});
