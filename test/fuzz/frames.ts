import assert from 'node:assert/strict';
import { ForklineError } from '../../src/base/errors.js';
import { FrameReader } from '../../src/wire/frames/frame-reader.js';
import { FrameWriter } from '../../src/wire/frames/frame-writer.js';
import { chunksOf, codeOf, mutate, type Random } from './engine.js';

const LIMIT = 2 ** 30;

/** However its bytes are cut, the reader must find what a plain walk over all of them finds. */
export function frames(random: Random) {
  const written: Buffer[] = [];
  const writer = new FrameWriter((bytes, start, end) => written.push(Buffer.from(bytes.subarray(start, end))) > 0);
  random.list(5, () => {
    const body = random.oneIn(30) ? Buffer.alloc(70_000 + random.below(9), 'body') : random.bytes(random.below(40));
    writer.bytes(random.below(22), random.below(2), random.below(2 ** 16), random.below(2 ** 32), 0, body);
  });
  writer.flush();
  const bytes = random.oneIn(10) ? random.bytes(random.below(100)) : mutate(random, Buffer.concat(written));

  const found: unknown[] = [];
  const reader = new FrameReader(
    {
      admit(_type, size) {
        if (size > LIMIT) throw new ForklineError('ERR_LIMIT', 'Too large.');
      },
      receive({ type, flags, member, id, target, bytes, start, end }) {
        found.push([type, flags, member, id, target, Buffer.from(bytes.subarray(start, end))]);
        return !random.oneIn(4);
      },
    },
    false,
  );
  let outcome: string;
  try {
    for (let chunk of chunksOf(random, bytes)) while (chunk.length > 0) chunk = chunk.subarray(reader.push(chunk));
    outcome = reader.midFrame ? 'cut short' : 'whole';
  } catch (error) {
    outcome = codeOf(error, 'ERR_LIMIT');
  }
  assert.deepEqual({ found, outcome }, walk(bytes));
  return outcome;
}

export function walk(bytes: Buffer) {
  const found = [];
  let rest = bytes;
  while (rest.length >= 16) {
    const end = 16 + rest.readUInt32LE(0);
    if (end - 16 > LIMIT) return { found, outcome: 'ERR_LIMIT' };
    if (end > rest.length) break;
    const header = [rest[4], rest[5], rest.readUInt16LE(6), rest.readUInt32LE(8), rest.readUInt32LE(12)];
    found.push([...header, rest.subarray(16, end)]);
    rest = rest.subarray(end);
  }
  return { found, outcome: rest.length > 0 ? 'cut short' : 'whole' };
}
