// A model of a socket and of libuv, under random writes, blocks and turns of the event loop. Whatever the order, the peer
// must read each message once, whole and in order, with padding only between messages.
import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { ByteWriter } from '../../src/platform/node/byte-writer.js';
import { keepAsItIs } from '../../src/platform/node/write-queue.js';
import { randomFor } from '../support/random.js';

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = 3000;
const HEADER_BYTES = 5;
const [PADDING, MESSAGE] = [0, 1];

function label(bytes, kind) {
  bytes.writeUInt32LE(bytes.length, 0);
  bytes[4] = kind;
  return bytes;
}

/** The system takes `room` more bytes. libuv keeps the memory of a write, and reads it only when the loop turns. */
function modelSocket() {
  const model = { room: 0, taken: [], write: undefined };
  const take = (bytes) => {
    const count = Math.min(model.room, bytes.length);
    model.room -= count;
    model.taken.push(Buffer.from(bytes.subarray(0, count)));
    return count;
  };
  const socket = new Socket();
  socket._write = (bytes, _encoding, done) => {
    assert.equal(model.write, undefined, 'libuv is given one write at a time');
    model.write = { rest: bytes.subarray(take(bytes)), done };
  };
  const direct = {
    write: (bytes, start, end) => take(bytes.subarray(start, end)),
    writeAll: (chunks) => take(Buffer.concat(chunks)),
    unsent: () => model.write?.rest.length ?? 0,
    drainSync() {},
    setBlocking: () => {
      model.room = Infinity;
      return true;
    },
  };
  const turn = async () => {
    const { write } = model;
    if (write) write.rest = write.rest.subarray(take(write.rest));
    if (write?.rest.length === 0) {
      model.write = undefined;
      write.done();
    }
    await new Promise(process.nextTick);
  };
  const padding = { leastBytes: HEADER_BYTES, fill: (bytes) => label(bytes, PADDING) };
  return { model, socket, turn, writer: new ByteWriter(socket, direct, padding) };
}

function parse(bytes) {
  const found = { messages: [], paddings: 0 };
  for (let at = 0; at < bytes.length; at += bytes.readUInt32LE(at)) {
    const frame = bytes.subarray(at, at + bytes.readUInt32LE(at));
    assert.ok(frame.length >= HEADER_BYTES && frame.length === bytes.readUInt32LE(at), `a whole frame at byte ${at}`);
    if (frame[4] === PADDING) found.paddings++;
    else found.messages.push(frame);
  }
  return found;
}

async function play(random) {
  const { model, socket, turn, writer } = modelSocket();
  const [sent, kept] = [[], []];
  let isBlocked = false;
  const send = () => {
    const bytes = Buffer.alloc(HEADER_BYTES + random.below(random.pick([3, 40, 400])));
    for (let at = 0; at < bytes.length; at++) bytes[at] = random.below(256);
    sent.push(Buffer.from(label(bytes, MESSAGE)));
    if (random.oneIn(4)) {
      keepAsItIs(bytes);
      kept.push([bytes, sent.at(-1)]);
    }
    writer.write(bytes, 0, bytes.length);
  };
  const toggle = () => {
    isBlocked = !isBlocked;
    writer.queue[isBlocked ? 'block' : 'unblock']();
  };
  const makeRoom = () => (model.room += random.below(random.pick([4, 60, 600])));
  const work = () => (isBlocked ? writer.queue.advance() : turn());
  for (let steps = random.below(60); steps > 0; steps--) await random.pick([send, toggle, makeRoom, work, work])();

  // Either the process exits, or its loop turns until all has gone.
  if (random.oneIn(3)) writer.writeRestSync(Infinity);
  else {
    if (isBlocked) toggle();
    model.room = Infinity;
    for (let turns = 0; model.write || socket.writableLength > 0; turns++) {
      assert.ok(turns < 1000, 'the writes end');
      await turn();
    }
  }
  const { messages, paddings } = parse(Buffer.concat(model.taken));
  assert.deepEqual(messages, sent);
  for (const [bytes, original] of kept) assert.deepEqual(bytes, original, 'memory that is sent again is unchanged');
  return paddings;
}

test('the peer reads each message once, whole and in order, however writes and blocks interleave', async () => {
  let paddings = 0;
  for (let round = 0; round < ROUNDS; round++) {
    paddings += await play(randomFor(SEED, round)).catch((cause) => {
      throw new Error(`Round ${round} of SEED=${SEED} has failed.`, { cause });
    });
  }
  assert.ok(paddings > ROUNDS / 10, `only ${paddings} runs of padding were needed, so little was tested`);
});
