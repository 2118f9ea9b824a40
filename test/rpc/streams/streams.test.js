import assert from 'node:assert/strict';
import { createReadStream, readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { collect } from '../../support/gc.js';
import { KILLED } from '../../support/processes.js';
import { share } from '../../support/shared-worker.js';
import { deferred, until } from '../../support/wait.js';

async function subject() {
  const { createReadStream } = await import('node:fs');
  const { Readable } = await import('node:stream');
  const { collect } = await import('../../support/gc.js');
  const state = { made: 0, finished: false };
  async function* endless(size = 0) {
    Object.assign(state, { made: 0, finished: false });
    try {
      for (;;) yield size ? Buffer.alloc(size, state.made++) : state.made++;
    } finally {
      state.finished = true;
    }
  }
  return {
    collect,
    state,
    endless,
    file: createReadStream,
    endlessNode: () => Readable.from(endless()),
    endlessWeb: () => ReadableStream.from(endless()),
    echo: (value) => value,
    *short() {
      yield undefined;
      yield { twice: (n) => 2 * n };
      return 'end';
    },
    async *failing(last) {
      yield 1;
      if (last === 'symbol') yield Symbol();
      if (last === 'hang') await new Promise(() => {});
      throw new RangeError('midway');
    },
    async take(stream, limit = Infinity) {
      const items = [];
      for await (const item of stream) if (items.push(item) === limit) break;
      return {
        items,
        kind: stream instanceof Readable ? 'node' : stream instanceof ReadableStream ? 'web' : 'iterator',
      };
    },
  };
}
const object = share(await spawn(subject));
const HERE = new URL(import.meta.url);

async function drain(stream, items = []) {
  for await (const item of stream) items.push(item);
  return items;
}

for (const method of ['endless', 'endlessNode', 'endlessWeb']) {
  test(`${method}: a slow reader bounds the read-ahead, and break reaches finally`, async () => {
    let expected = 0;
    for await (const item of object[method]()) {
      assert.equal(item, expected++);
      const ahead = (await object.state.made) - expected;
      assert.ok(ahead <= 600, `${ahead} items ahead`);
      if (expected === 1500) break;
    }
    if (method === 'endless') assert.equal(await object.state.finished, true);
    await until(() => object.state.finished, 'the finally block');
  });
}

test('large items are read only a few ahead', async () => {
  let count = 0;
  for await (const item of object.endless(1024 * 1024)) {
    assert.equal(item[0], count++);
    assert.ok((await object.state.made) - count <= 3);
    if (count === 12) break;
  }
});

test('a generator gives its items, references among them, and its return value', async () => {
  const iterator = await object.short();
  const [first, second, third, fourth] = await Promise.all([1, 2, 3, 4].map(() => iterator.next()));
  assert.deepEqual(first, { value: undefined, done: false });
  assert.equal(await second.value.twice(2), 4);
  assert.deepEqual(
    [third, fourth],
    [
      { value: 'end', done: true },
      { value: undefined, done: true },
    ],
  );
});

test('a failure midway reaches the loop after the items before it', async () => {
  const items = [];
  await assert.rejects(drain(object.failing(), items), new RangeError('midway'));
  await assert.rejects(drain(object.failing('symbol'), items), { code: 'ERR_UNSENDABLE' });
  assert.deepEqual(items, [1, 1]);
});

test('break does not wait for ever on a producer that is stuck', async () => {
  const iterator = await object.failing('hang');
  await iterator.next();
  const waiting = iterator.next();
  await iterator.return();
  assert.equal((await waiting).done, true);
});

test("the child's death reaches the loop", async () => {
  const worker = await spawn(subject);
  const read = async () => {
    for await (const item of worker.object.endless()) if (item === 3) process.kill(worker.pid, 'SIGKILL');
  };
  await assert.rejects(read(), { code: 'ERR_WORKER_EXITED', signal: KILLED.signal });
  await worker.wait();
});

test('a stream that is dropped half read is ended when it is collected', async () => {
  await object.endless().then((iterator) => iterator.next());
  await until(() => collect().then(() => object.state.finished), 'the finally block');
});

test('a file arrives as a Node stream of bytes or text, and a missing one as its error', async () => {
  const bytes = await object.file(HERE, { highWaterMark: 100 });
  assert.ok(bytes instanceof Readable && !bytes.readableObjectMode);
  assert.deepEqual(Buffer.concat(await drain(bytes)), readFileSync(HERE));
  assert.deepEqual(await drain(object.file(HERE, 'utf8')), [readFileSync(HERE, 'utf8')]);
  await assert.rejects(drain(object.file(new URL('./missing', HERE))), { code: 'ENOENT' });
});

const kinds = {
  iterator: (generator) => generator,
  node: (generator) => Readable.from(generator),
  web: (generator) => ReadableStream.from(generator),
};
for (const [kind, make] of Object.entries(kinds)) {
  test(`${kind}: as an argument it keeps its kind, and its end, failure and break cross`, async () => {
    const finished = deferred();
    async function* numbers(length, error) {
      try {
        for (let n = 0; n < length; n++) yield n;
        if (error) throw error;
      } finally {
        if (length === Infinity) finished.resolve();
      }
    }
    assert.deepEqual(await object.take(make(numbers(3))), { items: [0, 1, 2], kind });
    assert.deepEqual(await drain(object.echo(make(numbers(3)))), [0, 1, 2]);
    await assert.rejects(object.take(make(numbers(3, new RangeError('ours')))), RangeError);
    assert.deepEqual((await object.take(make(numbers(Infinity)), 2)).items, [0, 1]);
    await finished.promise;
  });
}

test('a file, a plain async iterable and a synchronous iterator can be arguments', async () => {
  assert.deepEqual(Buffer.concat((await object.take(createReadStream(HERE))).items), readFileSync(HERE));
  const iterable = { [Symbol.asyncIterator]: () => Readable.from(['a'])[Symbol.asyncIterator]() };
  assert.deepEqual((await object.take(iterable)).items, ['a']);
  assert.deepEqual((await object.take(new Set([1, 2]).values())).items, [1, 2]);
});

test('a loop over a result that is no stream says what it got', async () => {
  const read = async (value) => {
    const items = [];
    for await (const item of object.echo(value)) items.push(item);
    return items;
  };
  assert.deepEqual(await read([1, 2]), [1, 2]);
  await assert.rejects(read(4), { code: 'ERR_INVALID_OPTION', message: /a stream or an iterable\. Received 4/ });
});
