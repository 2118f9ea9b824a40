import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { Service } from '../../src/rpc/calls/service.js';
import { Connection } from '../../src/rpc/connection.js';
import { TREE } from '../../src/wire/frames/frame.js';
import { FrameWriter } from '../../src/wire/frames/frame-writer.js';
import { packTree, unpackTree } from '../../src/wire/tree/msgpack.js';
import { CLOSED, duplexPair } from '../support/pair.js';
import { graft, VALUES } from './decoder.js';
import { chunksOf, mutate, type Random } from './engine.js';
import { walk } from './frames.js';

const LIMITS = { sendLimit: 2 ** 20, receiveLimit: 2 ** 20, maxCalls: 100, maxReferences: 100 };
const root = {
  echo: (value) => value,
  callBack: (callback) => callback(1),
  make: () => ({ get: () => 1 }),
  fail: () => Promise.reject(new RangeError('failed')),
  async *count() {
    yield* [1, { two: 2 }];
  },
};

/** Uses every kind of link. Resolves when all its calls have settled. */
function converse(object) {
  const controller = new AbortController();
  const drain = async (stream) => {
    for await (const _ of await stream);
  };
  const calls = [
    object.echo(1, 'two'),
    object.echo(VALUES),
    object.callBack(() => ({ answer: 1 })),
    object.make().then((made) => made.get()),
    object.fail(),
    object.echo(controller.signal).then(() => controller.abort('reason')),
    drain(object.count()),
    drain(object.echo(root.count())),
  ];
  return Promise.allSettled(calls);
}

/** The frames that each end of a real conversation received. */
async function record() {
  const streams = duplexPair();
  const heard = streams.map((): Buffer[] => []);
  for (const [index, stream] of streams.entries()) stream.on('data', (chunk) => heard[index].push(Buffer.from(chunk)));
  const client = new Connection(streams[0], { role: 'client', label: 'the server', ...LIMITS });
  const server = new Connection(streams[1], {
    role: 'server',
    label: 'the client',
    ...LIMITS,
    service: new Service(root),
  });
  const outcomes = await converse(client.object);
  assert.equal(outcomes.filter(({ status }) => status === 'rejected').length, 1);
  for (const end of [client, server]) end.close(CLOSED);
  const [toClient, toServer] = heard.map((chunks) => walk(Buffer.concat(chunks)).found);
  return { client: toClient, server: toServer };
}

let recording: ReturnType<typeof record> | undefined;

function tamper(random: Random, original): Buffer {
  const frames = original.map((frame) => [...frame]);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const frame = random.pick(frames);
    const intact = original.some((known) => known[5] === frame[5] && known[1] & TREE);
    random.pick([
      () => (frame[0] = 1 + random.below(21)),
      () => (frame[1] ^= TREE),
      () => (frame[2 + random.below(3)] = random.pick([0, 1, 2, 3, 4, 5, 2 ** 16 - 1])),
      () => (frame[5] = mutate(random, frame[5])),
      () => intact && (frame[5] = Buffer.from(packTree(graft(random, unpackTree(frame[5])) as unknown[]))),
      () => frames.splice(random.below(frames.length), 1),
      () => frames.splice(random.below(frames.length), 0, [...frame]),
    ])();
  }
  const written: Buffer[] = [];
  const writer = new FrameWriter((bytes, start, end) => written.push(Buffer.from(bytes.subarray(start, end))) > 0);
  for (const frame of frames) writer.bytes(...(frame as Parameters<FrameWriter['bytes']>));
  writer.flush();
  return random.oneIn(5) ? mutate(random, Buffer.concat(written)) : Buffer.concat(written);
}

/** Either end hears a spoiled conversation. It must close with a code, settle its calls and empty its tables. */
export async function connection(random: Random) {
  recording ??= record();
  const side = random.pick(['client', 'server']);
  const bytes = tamper(random, (await recording)[side]);
  const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const guard = random.oneIn(2) ? { methods: undefined, properties: false } : undefined;
  const service = side === 'server' ? new Service(root) : undefined;
  const end = new Connection(stream, { role: side, label: 'the peer', ...LIMITS, guard, service });
  let settled = side === 'server';
  if (!settled) void converse(end.object).then(() => (settled = true));
  for (const chunk of chunksOf(random, bytes)) {
    stream.push(chunk);
    if (!end.reason) await turn();
  }
  stream.push(null);
  for (let turns = 0; turns < 3; turns++) await turn();
  stream.destroy();

  assert.ok(end.reason, 'The connection is still open');
  assert.ok(settled, 'A call has not settled');
  const left = Object.entries(end.counts()).filter(([, count]) => count !== 0);
  assert.deepEqual(left, []);
  const { code } = end.reason({ name: 'any' } as never);
  assert.match(code, /^ERR_(PROTOCOL|LIMIT|DISCONNECTED)$/);
  return code;
}
