import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect as dial } from 'node:net';
import { test } from 'node:test';
import { connect, evaluate, pool, serve, spawn, withOptions } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();
const DENIED = { code: 'ERR_DENIED' };

const library = () => ({
  books: ['b', 'a'],
  balance: 0,
  shelf: () =>
    new (class Shelf {
      size = () => 3;
    })(),
  echo: (value) => value,
});

test('it runs on the real object, a member or a reference, with arguments and results as in any call', async () => {
  const object = await objectOf(spawn(library));
  assert.equal(await evaluate(object, () => process.ppid), process.pid);
  assert.deepEqual(await evaluate(object.books, (books, extra) => books.concat(extra).sort(), 'c'), ['a', 'b', 'c']);
  const shelf = await evaluate(object, async (library) => library.shelf());
  assert.equal(
    await evaluate(
      shelf,
      (shelf, double) => double(shelf.size()),
      (n) => 2 * n,
    ),
    6,
  );
  assert.equal(await evaluate(object, (_, shelf) => shelf.size() + 1, shelf), 4);
  assert.equal(await evaluate(object, async () => (await import('../support/wait.js')).until.name), 'until');
  const seen = [];
  for await (const book of evaluate(object, (library) => library.books.values())) seen.push(book);
  assert.deepEqual(seen, ['b', 'a']);
});

test('every failure is a rejection that says what is wrong', async () => {
  const object = await objectOf(spawn(library));
  await assert.rejects(
    evaluate(object, (library) => library.books.nothing()),
    TypeError,
  );
  await assert.rejects(
    evaluate(object.missing, () => 1),
    { code: 'ERR_NO_SUCH_MEMBER' },
  );
  await assert.rejects(evaluate(object, 'process.pid'), { code: 'ERR_INVALID_OPTION' });
  await assert.rejects(
    evaluate({}, () => 1),
    { code: 'ERR_INVALID_OPTION' },
  );
  await assert.rejects(evaluate(object, (() => 1).bind(Promise.resolve())), { code: 'ERR_UNSENDABLE' });
  await assert.rejects(
    evaluate(object, () => 1, Symbol.iterator),
    { code: 'ERR_UNSENDABLE' },
  );
  const late = withOptions(object, { timeout: 10 });
  await assert.rejects(
    evaluate(late, () => new Promise((resolve) => setTimeout(resolve, 200))),
    { code: 'ERR_TIMEOUT' },
  );
});

test('it is one hold of the lock, and one job of a pool', async () => {
  const deposit = async (account) => {
    const before = account.balance;
    await new Promise((resolve) => setTimeout(resolve, 2));
    return (account.balance = before + 1);
  };
  const object = await objectOf(spawn(library, { threadsafe: true }));
  assert.deepEqual(await Promise.all([1, 2, 3].map(() => evaluate(object, deposit))), [1, 2, 3]);

  const workers = await keep(pool(library, { size: 1, recycle: { calls: 2 } }));
  assert.deepEqual(await Promise.all([1, 2, 3].map(() => evaluate(workers.object, deposit))), [1, 2, 1]);
  assert.equal(workers.stats().completed, 3);
  const lease = await workers.lease();
  assert.equal(await evaluate(lease.object, () => process.pid), lease.pid);
  lease[Symbol.dispose]();
});

test('a function is compiled once in each child, also after a restart and among many others', async () => {
  const object = await objectOf(spawn(library, { restart: true }));
  // A template has one array of strings for each time that its code was compiled.
  const countCompilations = () => (globalThis.sites ??= new Set()).add(((strings) => strings)`site`).size;
  for (let count = 0; count < 3; count++) assert.equal(await evaluate(object, countCompilations), 1);
  await assert.rejects(
    evaluate(object, () => process.exit(1)),
    { code: 'ERR_WORKER_EXITED' },
  );
  assert.equal(await evaluate(object, countCompilations), 1);
  const numbers = Array.from({ length: 1100 }, (_, index) => index);
  for (let round = 0; round < 2; round++) {
    assert.deepEqual(await Promise.all(numbers.map((n) => evaluate(object, new Function(`return ${n}`)))), numbers);
  }
});

test('code goes to no listener, and through no relay', async () => {
  const worker = await keep(spawn(library));
  const front = await objectOf(spawn((back) => ({ back }), { args: [worker.object] }));
  const server = await serve(worker.object, { properties: true });
  const clients = await Promise.all([connect(worker.uri), connect(server.uri)]);
  for (const { object } of clients) {
    await assert.rejects(
      evaluate(object, () => 1),
      DENIED,
    );
    await assert.rejects(
      evaluate(await object.shelf(), () => 1),
      DENIED,
    );
  }
  await assert.rejects(
    evaluate(front.back, () => 1),
    DENIED,
  );
  await assert.rejects(
    evaluate(front.back.books, () => 1),
    DENIED,
  );
  const fromChild = async (front, callback) => {
    const { evaluate } = await import('forkline');
    return Promise.all([front.back, callback].map((proxy) => evaluate(proxy, () => 1).catch((error) => error.code)));
  };
  assert.deepEqual(await evaluate(front, fromChild, () => {}), ['ERR_DENIED', 'ERR_DENIED']);
  await Promise.all([...clients.map((client) => client.close()), server.close()]);
});

test("a listener refuses the frames that carry code, and ignores a request's claim to some", async (t) => {
  const mark = `${tempFolder(t)}/ran`;
  const worker = await keep(spawn(library));
  await evaluate(worker.object, () => 'compiled');
  const frame = (type, id, target, text, member = 0) => {
    const body = text === undefined ? Buffer.alloc(0) : Buffer.concat([Buffer.of(0xda, 0, 0), Buffer.from(text)]);
    if (text !== undefined) body.writeUInt16BE(body.length - 3, 1);
    const header = Buffer.alloc(16);
    for (const [at, field] of [body.length, type | (member << 16), id, target].entries())
      header.writeUInt32LE(field, 4 * at);
    return Buffer.concat([header, body]);
  };
  const greeting = Buffer.concat([Buffer.from('FKLN'), Buffer.of(1, 0, 0, 0, 0, 0, 1, 0), Buffer.alloc(32)]);
  const code = `return { classes: [], methods: [], factory: () => () => require('fs').writeFileSync('${mark}', '') }`;
  const socket = dial(worker.socket);
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).write(greeting);
  await once(socket, 'data');
  socket.write(Buffer.concat([frame(8, 1, 0, '["echo"]'), frame(11, 32, 4), frame(1, 0, 0, 'only an echo', 1)]));
  await once(socket, 'data');
  socket.write(frame(23, 32, 0, JSON.stringify({ form: 'factory', from: mark, code })));
  await once(socket, 'close');
  assert.match(Buffer.concat(chunks).toString('latin1'), /only an echo.*ERR_PROTOCOL/s);
  assert.equal(existsSync(mark), false);
});
