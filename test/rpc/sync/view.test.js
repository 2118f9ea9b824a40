import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { connect, evaluate, pool, ref, release, spawn, spawnSync, sync, withOptions } from 'forkline';
import { startNode } from '../../support/processes.js';
import { tidyAfterEach } from '../../support/tidy.js';
import { until } from '../../support/wait.js';

const { keep } = tidyAfterEach();
const viewOf = async (source, options) => sync((await keep(spawn(source, options))).object);

const shop = () => {
  class Cart {
    static opened = 0;
    items = [];
    constructor(owner) {
      this.owner = owner;
      Cart.opened++;
    }
    add(item) {
      this.items.push(item);
      return this;
    }
    async total() {
      await new Promise((resolve) => setTimeout(resolve, 5));
      return this.items.length;
    }
    valueOf() {
      return this.items.length;
    }
    toString() {
      return `cart of ${this.owner}`;
    }
  }
  return {
    Cart,
    name: 'corner',
    ready: Promise.resolve('yes'),
    settings: { hours: [9, 17], staff: [{ name: 'b' }, { name: 'a' }] },
    stock: new Map([['tea', 3]]),
    till: new Cart('till'),
    handler: null,
    open: (owner) => new Cart(owner),
    carts: () => ({ all: [new Cart('a')] }),
    same: (first, second) => first === second,
    fail() {
      throw new RangeError('sold out');
    },
    async failLater() {
      throw new TypeError('closed');
    },
    plug() {
      this.handler = [() => 'plugged'][0];
    },
    unplug() {
      this.handler = null;
    },
    query: () =>
      new (class Query {
        steps = 0;
        where() {
          this.steps++;
          return this;
        }
        // biome-ignore lint/suspicious/noThenProperty: a query builder has one
        then(resolve) {
          resolve(this.steps);
        }
      })(),
  };
};

test('a call returns its result or throws, and an async method is awaited', async () => {
  const view = await viewOf(shop);
  assert.equal(view.open('ann').add('tea').add('jam').total(), 2);
  assert.throws(
    () => view.fail(),
    (error) => error instanceof RangeError && /view\.test\.js/.test(error.stack),
  );
  assert.throws(() => view.failLater(), { name: 'TypeError', message: 'closed' });
  assert.throws(() => view.missing(), /view\.missing is not a function/);
  assert.throws(() => view.same(Symbol.iterator), { code: 'ERR_UNSENDABLE' });
  assert.equal(view.carts().all[0].add(1).total(), 1);
});

test('fields are read, set and deleted at once', async () => {
  const view = await viewOf(shop);
  assert.deepEqual([view.name, view.ready, view.missing, view.till.owner], ['corner', 'yes', undefined, 'till']);
  view.name = 'market';
  view.till.owner = 'bo';
  assert.deepEqual([view.name, view.till.owner], ['market', 'bo']);
  assert.deepEqual({ ...view.till }, { items: [], owner: 'bo' });
  assert.equal(delete view.name, true);
  assert.deepEqual(['name' in view, 'stock' in view], [false, true]);
  view.plug();
  assert.equal(view.handler(), 'plugged');
  view.unplug();
  assert.equal(view.handler, null);
  view.same = () => 'replaced';
  assert.equal(view.same(), 'replaced');
});

test('a change to the data in a field reaches the object', async () => {
  const view = await viewOf(shop);
  view.settings.hours.push(20);
  view.stock.set('jam', 1);
  const { staff } = view.settings;
  const [first] = staff;
  staff.sort((a, b) => a.name.localeCompare(b.name));
  first.name = 'c';
  delete staff[0].name;
  assert.deepEqual(view.settings, { hours: [9, 17, 20], staff: [{}, { name: 'c' }] });
  assert.deepEqual(
    view.stock,
    new Map([
      ['tea', 3],
      ['jam', 1],
    ]),
  );
});

test('new constructs in the child, and a view that goes home is the original', async () => {
  const view = await viewOf(shop);
  const cart = new view.Cart('cy');
  assert.equal(view.Cart.opened, 2);
  assert.deepEqual(
    [cart instanceof view.Cart, view instanceof view.Cart, {} instanceof view.Cart],
    [true, false, false],
  );
  assert.equal(cart.add('tea'), cart);
  assert.equal(view.same(view.Cart, view.Cart), true);
  assert.equal(view.same(view.till, view.till), true);
  view.till.add.call(cart, 'jam');
  assert.deepEqual([cart.items, view.till.items], [['tea', 'jam'], []]);
  assert.throws(() => Reflect.construct(view.Cart, [], class {}), /inside evaluate/);
});

test('as a string, a number or JSON a view is its object', async () => {
  const cart = (await viewOf(shop)).open('di').add('tea');
  assert.deepEqual([`${cart}`, cart + 1, JSON.stringify(cart)], ['cart of di', 2, '{"items":["tea"],"owner":"di"}']);
  assert.match(inspect(cart), /^\[Remote worker \d+ #\d+\]$/);
  assert.equal(JSON.stringify(await viewOf(() => ({ a: [1], b() {} }))), '{"a":[1]}');
  release(cart);
  assert.throws(() => cart.owner, { code: 'ERR_RELEASED' });
});

test('a builder with a then is not run until it is awaited', async () => {
  const view = await viewOf(shop);
  assert.equal(await view.query().where().where(), 2);
});

test('iterables and generators are read with a bounded lead, and closed by break', async () => {
  const view = await viewOf(() => ({
    made: 0,
    closed: 0,
    *count(size) {
      try {
        for (;;) yield size ? Buffer.alloc(size, ++this.made) : ++this.made;
      } finally {
        this.closed++;
      }
    },
    async *slow() {
      yield 1;
      await new Promise((resolve) => setTimeout(resolve, 5));
      yield 2;
      throw new RangeError('dry');
    },
    *reused() {
      for (const row = { n: 0 }; ++row.n < 5; ) yield row;
      throw new RangeError('dry');
    },
    stream: () => require('node:stream').Readable.from(['a', 'b']),
    missing: () => require('node:fs').createReadStream('/no/such/file'),
    sum: (numbers) => [...numbers].reduce((a, b) => a + b),
  }));
  for (const number of view.count()) if (number === 5000) break;
  assert.ok(view.made <= 5000 + 512 && view.closed === 1, `${view.made}`);
  view.made = 0;
  for (const bytes of view.count(2 ** 20)) if (bytes[0] === 20) break;
  assert.equal(view.made, 20);
  assert.deepEqual(view.count().next(), { value: 21, done: false });

  for (const [name, expected] of Object.entries({ slow: [1, 2], reused: [1, 2, 3, 4].map((n) => ({ n })) })) {
    const seen = [];
    assert.throws(() => {
      for (const item of view[name]()) seen.push(item);
    }, /dry/);
    assert.deepEqual(seen, expected);
  }
  assert.deepEqual([...view.stream()], ['a', 'b']);
  assert.throws(() => [...view.missing()], { code: 'ENOENT' });
  assert.throws(() => [...view], TypeError);
  assert.equal(view.sum(new Set([1, 2, 3]).values()), 6);
  assert.deepEqual([...(await viewOf(() => new Set(['x', 'y'])))], ['x', 'y']);
});

test('a callback is synchronous, and can call back in', async () => {
  const list = await viewOf(() => [3, 1, 2], { threadsafe: true });
  assert.deepEqual(
    list.filter((item) => item > 1),
    [3, 2],
  );
  assert.deepEqual(
    list.map((item) => list.indexOf(item) + list.filter((other) => other < item).length),
    [2, 1, 3],
  );
  list.sort((a, b) => a - b);
  assert.deepEqual([...list], [1, 2, 3]);
  assert.deepEqual(
    list.map((...args) => args.length),
    [3, 3, 3],
  );
  assert.throws(
    () =>
      list.some(() => {
        throw new RangeError('mine');
      }),
    RangeError,
  );
  const recurse = () => list.some(recurse);
  assert.throws(recurse, { code: 'ERR_LIMIT' });
  assert.equal(list.length, 3);
});

test('a callback gets its this and views of instances, and its changes to data count', async () => {
  const view = await viewOf(() => ({
    walk(visit) {
      const [a, b] = [{ text: 'a' }, { text: 'b' }];
      const tree = { children: [a, b], tags: new Set(['old']), gone: 1 };
      visit.call(
        { twice: (n) => 2 * n },
        tree,
        new (class Tool {
          name = () => 'saw';
        })(),
      );
      return [tree, tree.children[0] === b, visit.length, visit.plugin];
    },
    log: (logger) => logger.write('line') + logger.level,
  }));
  function visit(tree, tool) {
    tree.children[0].text = tool.name() + this.twice(2);
    tree.children.reverse();
    tree.tags.delete('old');
    tree.tags.add('new');
    delete tree.gone;
  }
  visit.plugin = true;
  const tree = { children: [{ text: 'b' }, { text: 'saw4' }], tags: new Set(['new']) };
  assert.deepEqual(view.walk(visit), [tree, true, 2, true]);
  assert.equal(view.log(ref({ level: 1, write: (line) => line.length })), 5);
});

test('a callback stays synchronous for as long as the child keeps it', async () => {
  const worker = await keep(
    spawn(() => {
      const emitter = new (require('node:events'))();
      const answers = () => emitter.listeners('ask').map((listener) => listener());
      return { emitter, answers, later: () => new Promise((resolve) => setTimeout(() => resolve(answers()), 5)) };
    }),
  );
  const view = sync(worker.object);
  const listener = () => view.emitter.listenerCount('ask');
  view.emitter.on('ask', listener);
  assert.deepEqual([view.later(), await worker.object.later(), await worker.object.answers()], [[1], [1], [1]]);
  view.emitter.off('ask', listener);
  assert.deepEqual(view.answers(), []);
});

test('no event comes between a call that gives an emitter and the listeners after it', async () => {
  const view = await viewOf(() => {
    class Own {
      listeners = [];
      on(name, listener) {
        this.listeners.push([name, listener]);
      }
      emit(event, value) {
        for (const [name, listener] of this.listeners) if (name === event) listener(value);
      }
    }
    const start = (emitter = new (require('node:events'))()) => {
      process.nextTick(() => emitter.emit('first', 1));
      setImmediate(() => emitter.emit('second', 2));
      return emitter;
    };
    return {
      plain: () => start(),
      withOptions: (_options) => start(),
      inData: () => ({ port: 1, emitter: start() }),
      own: () => start(new Own()),
      later: () => new Promise((resolve) => setTimeout(resolve, 1)).then(() => start()),
      get field() {
        return start();
      },
    };
  });
  const ways = {
    plain: () => view.plain(),
    withOptions: () => view.withOptions({ deep: true }),
    inData: () => view.inData().emitter,
    own: () => view.own(),
    later: () => view.later(),
    field: () => view.field,
  };
  for (const [name, way] of Object.entries(ways)) {
    const heard = [];
    const emitter = await way();
    // Time enough for a child that did not wait to emit both.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    for (const event of ['first', 'second']) emitter.on(event, (n) => heard.push(n));
    await until(() => heard.length === 2, `both events of ${name}`);
    assert.deepEqual(heard, [1, 2]);
  }
});

test('a member, a reference and a lease have views, and a pool and a client are refused with advice', async () => {
  const worker = await keep(spawn(shop));
  assert.equal(sync(worker.object.till).add(1).total(), 1);
  assert.equal(sync(await worker.object.open('ed')).owner, 'ed');
  assert.equal(sync(sync(worker.object)), sync(worker.object));
  assert.equal(
    evaluate(sync(worker.object), (object, more) => object.name + more, '!'),
    'corner!',
  );
  const workers = await keep(pool(shop, { size: 1 }));
  assert.throws(() => sync(workers.object), { code: 'ERR_INVALID_OPTION', message: /lease/ });
  const lease = await workers.lease();
  const view = sync(lease.object);
  assert.equal(view.open('flo').add(1).total(), 1);
  lease[Symbol.dispose]();
  assert.throws(() => view.name, { code: 'ERR_RELEASED' });
  const client = await connect(worker.uri);
  assert.throws(() => sync(client.object), /Await its calls/);
  await client.close();
  assert.throws(() => sync({}), { code: 'ERR_INVALID_OPTION' });
});

test('a worker with threads has a view too', async () => {
  const worker = await keep(spawnSync('node:path/posix', { threads: 1 }));
  const path = sync(worker.object);
  assert.deepEqual([path.join('a', 'b'), path.sep], ['a/b', '/']);
  assert.equal(await evaluate(worker.object, (path, name) => path.extname(name), 'a.js'), '.js');
});

test('a sync call is published, and an aborted signal refuses it', async (t) => {
  const view = await viewOf(shop);
  const methods = [];
  const listener = ({ method, failed }) => methods.push([method, failed]);
  subscribe('forkline:call', listener);
  t.after(() => unsubscribe('forkline:call', listener));
  view.same(1, 1);
  assert.throws(view.fail);
  assert.deepEqual(methods, [
    ['same', false],
    ['fail', true],
  ]);
  assert.throws(() => withOptions(view, { signal: AbortSignal.abort() }).same(), { name: 'AbortError' });
});

test('a copy of a field keeps its identity while it is current, and a change to a stale one is refused', async () => {
  const view = await viewOf(() => ({
    rows: [{ id: 1 }, { id: 2 }, { id: 3 }],
    shift() {
      this.rows.shift();
    },
  }));
  const first = view.rows.find(({ id }) => id === 1);
  view.rows.splice(view.rows.indexOf(first), 1);
  const { rows } = view;
  const [second] = rows;
  view.shift();
  const STALE = { code: 'ERR_RELEASED', message: /Read the field again/ };
  assert.throws(() => Object.assign(second, { id: 9 }), STALE);
  assert.throws(() => rows.push({ id: 4 }), STALE);
  assert.throws(() => view.rows.indexOf(second), STALE);
  assert.deepEqual(view.rows, [{ id: 3 }]);
});

test('what the callee does to its arguments is done to the originals', async () => {
  const view = await viewOf(() => ({
    fill: require('node:crypto').randomFillSync,
    async parse(options) {
      await null;
      options.comments.push({ text: 'a' });
      options.seen.add('b');
    },
  }));
  const bytes = Buffer.alloc(32);
  assert.deepEqual(view.fill(bytes), bytes);
  const options = { comments: [], seen: new Set() };
  const { comments } = options;
  view.parse(options);
  assert.deepEqual([comments, options.seen], [[{ text: 'a' }], new Set(['b'])]);
});

test('sentinels, proxies and the classes of errors keep their identity, also with options', async () => {
  const view = withOptions(
    await viewOf(() => {
      class Base extends Error {}
      class Refused extends Base {}
      const STOP = Object.freeze({});
      const style = new Proxy({}, { get: (target, key) => target[key] ?? `no ${key}` });
      return {
        Base,
        Refused,
        STOP,
        style,
        stops: (visit) => visit() === STOP,
        fail: () => Promise.reject(new Refused('no')),
      };
    }),
    { timeout: 20_000 },
  );
  assert.equal(
    view.stops(() => view.STOP),
    true,
  );
  assert.equal(view.style, view.style);
  view.style.color = 'red';
  assert.deepEqual([view.style.color, view.style.top], ['red', 'no top']);
  assert.throws(view.fail, (error) => error instanceof view.Refused && error instanceof view.Base);
  assert.equal(new Error('other') instanceof view.Base, false);
  assert.throws(() => new (class extends view.Base {})(), /inside evaluate/);
});

test('for await leaves the event loop free, so this process can feed the stream that it reads', async () => {
  const { PassThrough } = await viewOf(() => import('node:stream'));
  const stream = new PassThrough({ objectMode: true });
  setImmediate(() => stream.write('first'));
  const items = [];
  for await (const item of stream) if (items.push(item) === 1) setImmediate(() => stream.end('last'));
  assert.deepEqual(items, ['first', 'last']);

  const failing = new PassThrough();
  setImmediate(() => failing.destroy(new RangeError('broken')));
  await assert.rejects(async () => {
    for await (const item of failing) items.push(item);
  }, RangeError);
});

test('the parts of the arguments that a result holds are the objects that were passed', async () => {
  const lodash = (await viewOf(() => import('lodash'))).default;
  const rows = [{ id: 1 }, { id: 2 }];
  assert.equal(lodash.find(rows, { id: 2 }), rows[1]);
  assert.equal(lodash.groupBy(rows, 'id')[1][0], rows[0]);
  assert.equal(lodash.reverse(rows), rows);
  assert.deepEqual(rows, [{ id: 2 }, { id: 1 }]);
  assert.notEqual(lodash.cloneDeep(rows)[0], rows[0]);
});

test('an object that keeps state in its fields, or computes them, is used as itself', async () => {
  const view = await viewOf(() => ({
    keep(handler) {
      this.handler = handler;
    },
    tick() {
      this.handler.onTick();
    },
    nameOf: (user) => user.name,
  }));
  const handler = {
    ticks: 0,
    onTick() {
      this.ticks++;
    },
  };
  view.keep(handler);
  view.tick();
  assert.equal(handler.ticks, 1);
  class User {
    first = 'Ada';
    get name() {
      return `${this.first} L.`;
    }
  }
  assert.equal(view.nameOf(new User()), 'Ada L.');
});

test("a write to a buffer in a field reaches the worker before the worker's next step", async () => {
  const image = await viewOf(() => ({
    bytes: new Uint16Array(2),
    bitmap: { data: Buffer.alloc(3) },
    scan(visit) {
      for (const index of this.bitmap.data.keys()) visit(index);
      return [...this.bitmap.data];
    },
    all() {
      return [...this.bytes];
    },
  }));
  assert.deepEqual(
    image.scan((index) => void (image.bitmap.data[index] = index + 1)),
    [1, 2, 3],
  );
  const { bytes } = image;
  bytes[0] = 300;
  assert.deepEqual(image.all(), [300, 0]);
  bytes[1] = 7;
  assert.deepEqual(image.all(), [300, 7]);
});

test('a program that has run out of work lets a stream in its worker finish, and ends quietly', async (t) => {
  const program = `
    import { Writable } from 'node:stream';
    import { ref, spawnSync, sync } from 'forkline';
    const { Readable } = sync(spawnSync(() => import('node:stream')).object);
    const out = new Writable({ objectMode: true, write: (item, _encoding, done) => done(console.log(item)) });
    Readable.from(['a', 'b']).pipe(ref(out));
    out.on('finish', () => console.log('finished'));`;
  const { code, stdout, stderr } = await startNode(t, ['--input-type=module', '-e', program]).ended;
  assert.deepEqual([code, stdout, stderr], [0, 'a\nb\nfinished\n', '']);
});
