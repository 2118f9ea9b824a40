// A message's limit has to hold before its memory is spent. Each process here has too little for the whole value.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pool, registerClass, spawn } from 'forkline';
import { connected, pair, SECRET, TCP } from '../support/servers.js';
import { assertNothingLeft } from '../support/tables.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep, objectOf } = tidyAfterEach();
const MB = 2 ** 20;

/** Each value is small in the heap, and a gigabyte once its shared parts are spelled out. */
async function giants() {
  const { configure, connect, serve, spawn } = await import('forkline');
  const { createSpace } = await import('forkline/space');
  const options = { maxMessageBytes: 2 ** 20 };
  const repeated = (length, make) => Array.from({ length }, make);
  const [long, short, bytes] = ['x'.repeat(100_000), '语'.repeat(1000), Buffer.alloc(100_000)];
  const makers = [
    () => repeated(10_000, (_, id) => ({ id, long })),
    () => repeated(400_000, () => short),
    () => repeated(10_000, () => bytes.subarray()),
  ];
  const refusalOf = async (host, send) => {
    const codes = [];
    for (const make of makers) codes.push(await send(make()).catch((error) => error.code));
    await host?.[Symbol.asyncDispose]();
    return codes;
  };
  return {
    result: (kind) => makers[kind](),
    thrown: (kind) => Promise.reject(makers[kind]()),
    async *item(kind) {
      yield makers[kind]();
    },
    peak: () => process.resourceUsage().maxRSS / 1024,
    async send() {
      const worker = await spawn(() => ({ take() {} }), options);
      const server = await serve({ take() {} }, options);
      const client = await connect(server.uri, { reconnect: true });
      configure(options);
      const tuples = await createSpace();
      return [
        await refusalOf(worker, (value) => worker.object.take(value)),
        await refusalOf(server, (value) => client.object.take(value)),
        await refusalOf(tuples, (value) => tuples.write([value])),
        await refusalOf(undefined, (value) => spawn(() => ({}), { ...options, args: [value] })),
      ].flat();
    },
  };
}

test('a value over the limit is refused before it has been copied, wherever it is sent', async () => {
  const workers = await keep(pool(giants, { size: 1, maxMessageBytes: MB, maxHeapMb: 128 }));
  const { object } = workers;
  for (const kind of [0, 1, 2]) {
    await assert.rejects(object.result(kind), { code: 'ERR_LIMIT', message: /maxMessageBytes/ });
    await assert.rejects(object.thrown(kind), { code: 'ERR_LIMIT' });
    await assert.rejects((await object.item(kind)).next(), { code: 'ERR_LIMIT' });
    await assert.rejects(workers.map('result', [kind]).next(), { code: 'ERR_LIMIT', index: 0 });
  }
  assert.deepEqual(await object.send(), Array(12).fill('ERR_LIMIT'));
  assert.ok((await object.peak()) < 300);
});

test('a call that a guard refuses is not decoded, and its references are released', async (t) => {
  class Counted {}
  let decoded = 0;
  registerClass(Counted, { encode: () => 0, decode: () => ++decoded });
  const { remote } = await pair(t, { size: (bytes) => bytes.length }, { ...TCP, methods: ['size'] });
  await assert.rejects(
    remote.other(new Counted(), Buffer.alloc(MB), () => {}),
    { code: 'ERR_DENIED' },
  );
  assert.equal(await remote.size(Buffer.alloc(20_000)), 20_000);
  assert.equal(decoded, 0);
  await assertNothingLeft(remote);
});

test("a message that would fill the server's heap fails alone, and a large one that fits arrives", async (t) => {
  const source = async (options) => {
    const { uri } = await (await import('forkline')).serve({ count: (list) => list.length }, options);
    return { uri };
  };
  const host = await objectOf(spawn(source, { args: [TCP], maxHeapMb: 96 }));
  const remote = await connected(t, { uri: await host.uri }, { secret: SECRET });
  const many = (length, make) => Array.from({ length }, make);
  const bombs = [
    () => many(600_000, () => new Map()),
    () => many(600_000, () => Object.create(null)),
    () => many(600_000, () => new Uint8Array(0)),
    () => many(2_000_000, () => []),
    () => many(12_000_000, () => 0),
  ];
  for (const bomb of bombs) await assert.rejects(remote.count(bomb()), { code: 'ERR_LIMIT', message: /free heap/ });
  assert.equal(await remote.count(many(40_000, (_, id) => ({ id, name: `user ${id}` }))), 40_000);
});

test('read-ahead is about 2 MB, also when large items follow small ones', async (t) => {
  const source = async () => {
    const { Readable } = await import('node:stream');
    let made = 0;
    function* items(asText) {
      for (made = 0; ; ) yield ++made <= 2000 ? made : asText ? 'x'.repeat(2 ** 18) : Buffer.alloc(2 ** 18);
    }
    return { made: () => made, items, readable: () => Readable.from(items(), { highWaterMark: 1 }) };
  };
  const worker = await keep(spawn(source));
  for (const object of [worker.object, await connected(t, worker)]) {
    for (const open of [() => object.items(), () => object.items(true), () => object.readable()]) {
      const items = (await open())[Symbol.asyncIterator]();
      let taken = 0;
      for (const last of [2000, 2040]) {
        for (; taken < last; taken++) await items.next();
        let made;
        await until(async () => made === (made = await object.made()), 'the producer to rest');
        assert.ok(made - taken <= 14, `${made - taken} items of 256 KB were read ahead`);
      }
      await items.return();
    }
  }
});
