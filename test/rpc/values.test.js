import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { ForklineError, spawn } from 'forkline';
import { share } from '../support/shared-worker.js';

const MB = 1024 * 1024;
const object = share(
  await spawn(async () => {
    const { readFile } = await import('node:fs/promises');
    const { collect } = await import('../support/gc.js');
    const bad = {
      weak: () => new WeakMap(),
      symbol: () => Symbol('s'),
      getter: () => ({
        get broken() {
          throw new Error('boom');
        },
      }),
    };
    class HttpError extends TypeError {
      name = 'HttpError';
      status = 404;
      headers = new Map([['a', 'b']]);
    }
    const errors = {
      subclass: () => new HttpError('not found'),
      chain: () => new Error('outer', { cause: new RangeError('middle', { cause: 'root' }) }),
      aggregate: () => new AggregateError([new SyntaxError('one'), 2], 'many'),
      dom: () => new DOMException('too slow', 'TimeoutError'),
    };
    return {
      collect,
      readFile,
      echo: (value) => value,
      filled: (size, byte) => Buffer.alloc(size, byte),
      isFilled: (bytes, size, byte) => bytes.equals(Buffer.alloc(size, byte)),
      bad: (kind) => ({ field: bad[kind]() }),
      badError: (kind) => Promise.reject(Object.assign(new Error('kept'), { field: bad[kind]() })),
      raise: (value) => Promise.reject(value),
      failInChild(kind) {
        throw errors[kind]();
      },
    };
  }),
);
const thrownBy = (promise) => promise.then(assert.fail, (thrown) => thrown);

test('awkward strings keep their code units at every length to 300, as values and as keys', async () => {
  const sources = [
    '😀'.repeat(150),
    `a${'😀'.repeat(150)}`,
    'a\0'.repeat(150),
    `\ufeff${'é'.repeat(300)}`,
    'a'.repeat(300),
  ];
  const texts = sources.flatMap((source) => Array.from({ length: 301 }, (_, length) => source.slice(0, length)));
  texts.push(...texts.map((text) => text.slice(1)));
  const values = [...texts, ...texts.map((text) => ({ [text]: text }))];
  assert.deepEqual(await Promise.all(values.map((value) => object.echo(value))), values);
});

test('a buffer is what it was at its call, and a result stays what it was', async () => {
  for (const size of [100, 10_000, 16_384, 70_000, 4 * MB]) {
    const buffer = Buffer.alloc(size);
    const calls = [1, 2, 3, 4, 5, 6].map((byte) => {
      const call = object.echo(buffer.fill(byte));
      buffer.fill(0);
      return call;
    });
    const results = await Promise.all(calls);
    await object.echo(buffer);
    for (const [index, result] of results.entries()) assert.ok(result.equals(Buffer.alloc(size, index + 1)));
  }
});

test('large trees in flight together do not overwrite each other', async () => {
  const lists = [5000, 200_000, 5000, 30_000, 200_000].map((length, index) => new Array(length).fill(index + 0.5));
  assert.deepEqual(await Promise.all(lists.map((list) => object.echo(list))), lists);
});

test('1, 16 and 128 MB travel in both directions at once', async () => {
  for (const size of [MB, 16 * MB, 128 * MB]) {
    const ours = Buffer.alloc(size, 7);
    const [theirs, arrived] = await Promise.all([object.filled(size, 7), object.isFilled(ours, size, 7)]);
    assert.ok(arrived && theirs.equals(ours));
  }
});

test('a message over the limit fails alone, in either direction', async (t) => {
  const worker = await spawn(() => ({ make: (size) => Buffer.alloc(size), size: (bytes) => bytes.length }), {
    maxMessageBytes: MB,
  });
  t.after(() => worker.shutdown());
  const { make, size } = worker.object;
  const outcomes = await Promise.allSettled([size('a'), size(Buffer.alloc(MB + 1)), make(MB + 1), size('ab')]);
  assert.deepEqual(
    outcomes.map(({ value, reason }) => value ?? reason.code),
    [1, 'ERR_LIMIT', 'ERR_LIMIT', 2],
  );
  await assert.rejects(object.echo(Buffer.allocUnsafe(256 * MB + 1)), { code: 'ERR_LIMIT' });
});

const unsendable = {
  weak: new WeakMap(),
  symbol: Symbol('s'),
  getter: {
    get broken() {
      throw new Error('boom');
    },
  },
};
for (const [kind, field] of Object.entries(unsendable)) {
  test(`an unsendable value (${kind}) fails only its own call`, async () => {
    const callback = () => {};
    await assert.rejects(object.echo({ callback, field }), { code: 'ERR_UNSENDABLE', message: /args\[0\]\.field/ });
    const refusal = await thrownBy(object.bad(kind));
    assert.ok(refusal instanceof ForklineError);
    assert.match(refusal.message, /result\.field/);
    const error = await thrownBy(object.badError(kind));
    assert.equal(error.message, 'kept');
    assert.match(JSON.stringify(error.field), /not sent/);
    assert.equal(await object.echo(1), 1);
  });
}

test('a value nested 1,000 deep crosses and comes back', async () => {
  const deep = JSON.parse(`${'{"a":'.repeat(1000)}1${'}'.repeat(1000)}`);
  assert.equal(JSON.stringify(await object.echo(deep)), JSON.stringify(deep));
  await assert.rejects(object.echo([deep]), { code: 'ERR_LIMIT' });
});

test('a system error keeps its fields', async () => {
  const path = fileURLToPath(new URL('./missing', import.meta.url));
  const { errno } = await readFile(path).catch((error) => error);
  await assert.rejects(object.readFile(path), { code: 'ENOENT', syscall: 'open', errno, path });
});

test('a subclass keeps its built-in class, name and fields', async () => {
  const error = await thrownBy(object.failInChild('subclass'));
  assert.ok(error instanceof TypeError);
  assert.equal(error.message, 'not found');
  assert.deepEqual({ ...error }, { name: 'HttpError', status: 404, headers: new Map([['a', 'b']]) });
});

test('causes, inner errors and a DOMException arrive whole', async () => {
  const { cause } = await thrownBy(object.failInChild('chain'));
  assert.deepEqual([cause.constructor, cause.message, cause.cause], [RangeError, 'middle', 'root']);
  const many = await thrownBy(object.failInChild('aggregate'));
  assert.deepEqual(
    [many.constructor, many.message, many.errors],
    [AggregateError, 'many', [new SyntaxError('one'), 2]],
  );
  const dom = await thrownBy(object.failInChild('dom'));
  assert.deepEqual([dom.constructor, dom.name, dom.message, dom.code], [DOMException, 'TimeoutError', 'too slow', 23]);
});

test('whatever is thrown is thrown to the caller', async () => {
  for (const value of [undefined, null, 0, '', false, { reason: 1n }]) {
    assert.deepEqual(await Promise.allSettled([object.raise(value)]), [{ status: 'rejected', reason: value }]);
  }
});

test("a stack shows the child's frames, then the caller's, however often the method has been called", async () => {
  async function callerInParent() {
    await object.failInChild('chain');
  }
  for (let count = 0; count < 100; count++) {
    assert.match((await thrownBy(callerInParent())).stack, /^Error: outer\n.*failInChild.*callerInParent/s);
  }
});

test('objects cross to a child and back without msgpackr', async (t) => {
  const source = (value) => ({
    value,
    echo: (other) => other,
    loaded: () => Object.keys(require.cache).filter((path) => path.includes('msgpackr')),
  });
  const worker = await spawn(source, { args: [{ list: [1] }] });
  t.after(() => worker.shutdown());
  assert.deepEqual(await worker.object.echo(await worker.object.value), { list: [1] });
  assert.deepEqual(await worker.object.loaded(), []);
});
