import assert from 'node:assert/strict';
import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import { openAsBlob } from 'node:fs';
import { test } from 'node:test';
import Decimal from 'decimal.js';
import { configure, connect, pool, ref, registerClass, run, serve, spawn, sync, withOptions } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();
const UNSENDABLE = { code: 'ERR_UNSENDABLE' };

class Point {
  x = 1;
  arrow = () => this.x;
  double() {
    return 2 * this.x;
  }
}

const geometry = () => {
  class Line {
    ends = [
      new (class End {
        at = 1;
        move() {}
      })(),
    ];
    length() {}
  }
  return {
    line: () => new Line(),
    echo: (value) => value,
    *lines() {
      yield new Line();
    },
    visit: (callback) => callback(new Line()),
    handle: () => ({ close: () => 'closed' }),
    double: (point) => point.double(),
    finish: (task) => task.onDone(),
  };
};
const LINE = { ends: [{ at: 1 }] };

test('with copies, instances travel as their data, and the rest as before', async () => {
  const worker = await keep(spawn(geometry, { copies: true }));
  const { object } = worker;
  assert.deepEqual([await object.line(), sync(object).line(), [...sync(object).lines()]], [LINE, LINE, [LINE]]);
  assert.deepEqual(await object.echo([new Point()]), [{ x: 1 }]);
  assert.deepEqual((await (await object.lines()).next()).value, LINE);
  assert.deepEqual(await object.visit((line) => line), LINE);
  assert.equal(await (await object.handle()).close(), 'closed');
  assert.equal(await object.double(ref(new Point())), 2);
  assert.equal(await object.finish(Object.assign(new Point(), { onDone: () => 'done' })), 'done');
  assert.equal(await (await withOptions(object, { copies: false }).line()).ends.length, 1);
  const client = await connect(worker.uri);
  assert.deepEqual(await client.object.line(), LINE);
  await client.close();
});

test('copies is an option of a pool, of configure and of one call', async (t) => {
  const workers = await keep(pool(geometry, { size: 1, copies: true }));
  const mapped = [];
  for await (const point of workers.map(
    'echo',
    Array.from({ length: 200 }, () => new Point()),
  ))
    mapped.push(point);
  assert.deepEqual(mapped, Array(200).fill({ x: 1 }));

  const object = await objectOf(spawn(geometry));
  const copying = withOptions(object, { copies: true });
  assert.deepEqual(
    [await copying.line(), await copying.echo(new Point()), sync(copying).line()],
    [LINE, { x: 1 }, LINE],
  );
  assert.deepEqual((await (await copying.lines()).next()).value, LINE);
  await assert.rejects(object.echo(new Point()), { ...UNSENDABLE, message: /"copies"/ });

  for (const properties of [true, false]) {
    const server = await serve(object, { properties });
    const client = await connect(server.uri);
    const line = withOptions(client.object, { copies: true }).line();
    if (properties) assert.deepEqual(await line, LINE);
    else await assert.rejects(line, { code: 'ERR_DENIED' });
    await Promise.all([client.close(), server.close()]);
  }

  configure({ copies: true });
  t.after(() => configure({ copies: undefined }));
  assert.deepEqual(await (await objectOf(spawn(geometry))).line(), LINE);
});

test("the platform's value classes arrive whole", async () => {
  const echo = (value) => run((copy) => copy, { args: [value] });
  const form = new FormData();
  form.append('file', new File(['ab', new Blob(['cd'])], 'a.txt', { type: 'text/plain', lastModified: 7 }));
  const { privateKey } = generateKeyPairSync('ed25519');
  const headers = new Headers([
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ]);
  const secret = createSecretKey(Buffer.from('k'));
  const copy = await echo({
    form,
    privateKey,
    secret,
    headers,
    query: new URLSearchParams('a=1&a=2'),
    blob: new Blob([]),
  });
  const file = copy.form.get('file');
  assert.deepEqual([await file.text(), file.name, file.type, file.lastModified], ['abcd', 'a.txt', 'text/plain', 7]);
  assert.deepEqual(
    [copy.headers.getSetCookie(), copy.query.getAll('a')],
    [
      ['a=1', 'b=2'],
      ['1', '2'],
    ],
  );
  assert.deepEqual([copy.privateKey.equals(privateKey), copy.secret.equals(secret), copy.blob.size], [true, true, 0]);
  await assert.rejects(echo(await openAsBlob(new URL(import.meta.url))), { ...UNSENDABLE, message: /arrayBuffer/ });
});

test('any other object with hidden state is refused, and never emptied', async () => {
  const makers = {
    private: () =>
      new (class Safe {
        id = 1;
        #code = 2;
        open() {
          return this.#code;
        }
      })(),
    getter: () =>
      new (class Safe {
        #code = 2;
        get code() {
          return this.#code;
        }
      })(),
    table: () => {
      const codes = new WeakMap();
      return new (class Safe {
        constructor() {
          codes.set(this, 2);
        }
        open() {}
      })();
    },
    symbol: () =>
      new (class Safe {
        [Symbol('code')] = 2;
        open() {}
      })(),
    closure: () =>
      new (class Safe {
        constructor(code) {
          this.open = () => code;
        }
      })(2),
    response: () => new Response('body'),
    format: () => new Intl.NumberFormat('en'),
    hash: () => new (require('node:net').BlockList)(),
  };
  const object = await objectOf(spawn(makers, { copies: true }));
  for (const name of Object.keys(makers))
    await assert.rejects(object[name](), { ...UNSENDABLE, message: /encode/ }, name);
  await assert.rejects(run(makers.private), UNSENDABLE);
  assert.equal(await (await withOptions(object, { copies: false }).getter()).code, 2);
  assert.deepEqual(
    await run(
      () =>
        new (class Plain {
          a = 1;
          #helper() {}
          b() {
            this.#helper();
          }
        })(),
    ),
    { a: 1 },
  );
});

test('a registered class gives a copy that works, or asks for encode and decode', async () => {
  const object = await objectOf(
    spawn(async () => {
      const { registerClass } = await import('forkline');
      for (const Class of [(await import('decimal.js')).default, Blob]) registerClass(Class);
      return { plus: (number) => number.plus(1), text: (blob) => blob.text() };
    }),
  );
  for (const Class of [Decimal, Blob, Point]) registerClass(Class);
  assert.deepEqual(await object.plus(new Decimal(1.5)), new Decimal(2.5));
  assert.equal(await object.text(new Blob(['whole'])), 'whole');
  const ASKS = { message: /encode and decode/ };
  await assert.rejects(object.plus(new (Decimal.clone({ precision: 2 }))(1)), { ...UNSENDABLE, ...ASKS });
  await assert.rejects(object.plus(new Point()), { ...UNSENDABLE, message: /field arrow/ });
  for (const Class of [Response, Intl.Collator, class Target extends EventTarget {}]) {
    assert.throws(() => registerClass(Class), ASKS);
  }
});
