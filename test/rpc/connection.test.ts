import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { release } from '../../src/rpc/controls.js';
import { Member } from '../../src/rpc/member.js';
import { Type } from '../../src/rpc/messages.js';
import { bodyOf } from '../../src/wire/frames/body.js';
import { TREE } from '../../src/wire/frames/frame.js';
import { FrameWriter } from '../../src/wire/frames/frame-writer.js';
import { wrapArguments } from '../../src/wire/parcel.js';
import { collect } from '../support/gc.js';
import { CLOSED, connectedPair } from '../support/pair.js';
import { assertNothingLeft } from '../support/tables.js';
import { deferred, until } from '../support/wait.js';

const thing = { hello: () => 'hello' };

test('calls, callbacks and blobs survive delivery one byte at a time', async () => {
  const { object } = connectedPair({ pass: (callback, ...args) => callback(...args) }, {}, 1);
  const values = ['odd', Float64Array.of(1.5), new Float64Array(3000).fill(0.25)];
  assert.deepEqual(await object.pass((...args) => args, ...values), values);
  await assertNothingLeft(object);
});

test('a release that crosses a fresh send leaves the new reference alive', async () => {
  const { object, client, server } = connectedPair({ get: () => thing });
  const first = await object.get();
  const coming = object.get();
  release(first);
  const second = await coming;
  assert.ok(second !== first);
  assert.equal(await second.hello(), 'hello');
  await assert.rejects(first.hello(), { code: 'ERR_RELEASED' });
  release(second);
  await client.ping();
  assert.equal(server.counts().exports, 0);
  await assertNothingLeft(object);
});

test('using and await using release at the end of the block', async () => {
  const { object, client } = connectedPair({ get: () => thing });
  {
    using reference = await object.get();
    assert.equal(await reference.hello(), 'hello');
  }
  assert.equal((await client.ping()).exports, 0);
  {
    await using reference = await object.get();
    assert.equal(await reference.hello(), 'hello');
  }
  assert.equal((await client.ping()).exports, 0);
  await assertNothingLeft(object);
});

test('a disconnect fails calls, ends streams, aborts signals and empties both ends', async () => {
  const [finished, aborted] = [deferred(), deferred()];
  const { object, client, server } = connectedPair({
    get: () => thing,
    watch: (signal) => signal.addEventListener('abort', () => aborted.resolve(signal.reason)),
    wait: (callback) => callback(),
    *count() {
      try {
        for (;;) yield 1;
      } finally {
        finished.resolve();
      }
    },
  });
  const controller = new AbortController();
  const [reference, stream] = await Promise.all([object.get(), object.count(), object.watch(controller.signal)]);
  await stream.next();
  await assert.rejects(
    object.wait(() => client.close(CLOSED)),
    { code: 'ERR_DISCONNECTED', method: 'wait' },
  );
  await assert.rejects(reference.hello(), { code: 'ERR_DISCONNECTED' });
  await assert.rejects(Readable.from(stream).toArray(), { code: 'ERR_DISCONNECTED' });
  await finished.promise;
  assert.equal((await aborted.promise).code, 'ERR_DISCONNECTED');
  controller.abort();
  await until(() => [client, server].every((end) => Object.values(end.counts()).every((n) => n === 0)), 'empty tables');
});

test('a stream that is returned after its caller has gone is destroyed', async () => {
  const gone = deferred();
  const stream = new Readable({ read() {} });
  const { object, client } = connectedPair({ open: () => gone.promise.then(() => stream) }, { onClose: gone.resolve });
  const call = object.open();
  client.close(CLOSED);
  await assert.rejects(call, { code: 'ERR_DISCONNECTED' });
  await until(() => stream.destroyed, 'the end of the stream', 5000);
});

test('a signal that lives on does not hold a connection that has closed', async () => {
  const controller = new AbortController();
  const use = async () => {
    const { object, client, near } = connectedPair({ take() {} });
    await object.take(controller.signal);
    client.close(CLOSED);
    await once(near, 'close');
    return new WeakRef(client);
  };
  const weak = await use();
  await until(() => collect().then(() => !weak.deref()), 'the collection of the connection', 5000);
  controller.abort();
});

test('more member names than there are slots all reach their members', async () => {
  const names = Array.from({ length: 4200 }, (_, index) => `m${index}`);
  const { object } = connectedPair(Object.fromEntries(names.map((name) => [name, () => name])));
  assert.deepEqual(await Promise.all(names.map((name) => object[name]())), names);
  await assert.rejects(object['x'.repeat(3000)](), { code: 'ERR_LIMIT' });
  await assertNothingLeft(object);
});

test('an error over the size limit arrives cut down, with its name and code', async () => {
  const fail = () => Promise.reject(Object.assign(new RangeError('far'), { code: 'E_FAR', data: 'x'.repeat(9000) }));
  const { object } = connectedPair({ fail }, { sendLimit: 4096 });
  await assert.rejects(object.fail(), { name: 'RangeError', message: 'far', code: 'E_FAR' });
  await assertNothingLeft(object);
});

test('garbage ends the connection, and the calls under way say why', async () => {
  const { object, near } = connectedPair({ get: () => thing });
  near.write(Buffer.alloc(16, 0xee));
  await assert.rejects(object.get(), { code: 'ERR_PROTOCOL' });
});

// A small tree of shared parts would take exponential time to turn into the string that these frames should hold.
for (const type of ['Context', 'Goodbye', 'Name', 'Links'] as const) {
  test(`a ${type} frame that holds a tree is refused`, async () => {
    const { near, server } = connectedPair({}, { receiveLimit: 1 << 20 });
    const writer = new FrameWriter((bytes, start, end) => near.write(Buffer.from(bytes.subarray(start, end))));
    writer.bytes(Type[type], TREE, 0, 0, 0, bodyOf(wrapArguments([[[1]]])));
    writer.flush();
    await until(() => server.reason, 'the server to hang up');
    const { code, message } = server.reason(Member.self);
    assert.deepEqual([code, /a tree where only scalars belong/.test(message)], ['ERR_PROTOCOL', true]);
  });
}

test('a short array in a result arrives exactly, whether or not it is all scalars', async () => {
  const holed = Object.assign(new Array(2), { 1: 'b', extra: 'c' });
  const lists = [
    [],
    [1, 'é', null, undefined, true, 1.5],
    [-0],
    ['\ud800'],
    ['x'.repeat(5000)],
    [[1]],
    holed,
    new Array(1),
  ];
  const throwing = Object.defineProperty([1], 0, { get: () => assert.fail('unreadable') });
  const { object } = connectedPair({ at: (index) => lists[index], throwing: () => throwing });
  for (const [index, list] of lists.entries()) assert.deepEqual(await object.at(index), list);
  await assert.rejects(object.throwing(), { code: 'ERR_UNSENDABLE' });
});
