import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { connect, ref, release, set, spawn } from 'forkline';
import { collect } from '../../support/gc.js';
import { tempFolder } from '../../support/processes.js';
import { share } from '../../support/shared-worker.js';
import { assertNothingLeft, tablesOf } from '../../support/tables.js';
import { block, until } from '../../support/wait.js';

async function subject(peer) {
  const { EventEmitter } = await import('node:events');
  const { writeFileSync } = await import('node:fs');
  const { collect } = await import('../../support/gc.js');
  class Counter {
    count = 0;
    add(n) {
      this.count += n;
      return this.count;
    }
  }
  const only = new Counter();
  let latest;
  return {
    collect,
    events: new EventEmitter(),
    only: () => only,
    isOnly: (value) => value === only,
    fresh() {
      const counter = new Counter();
      latest = new WeakRef(counter);
      return counter;
    },
    isDropped: () => collect().then(() => !latest.deref()),
    mixed: () => ({ rows: [new Counter()], total: 1 }),
    adder: (a) => (b) => a + b,
    echo: (value) => value,
    deep: ({ hooks }) => hooks[0].get('done')('deep'),
    countDown: (n, back) => (n === 0 ? 'bottom' : back(n - 1)),
    fire: (callback) => void callback(),
    use: (target, method, ...args) => target[method](...args),
    read: (target, field) => target[field],
    async askPeer(file) {
      await peer.only().then((counter) => counter.add(0));
      writeFileSync(file, '');
    },
  };
}
const worker = await spawn(subject);
const object = share(worker);

test('a callback works deep inside an argument', async () => {
  assert.equal(await object.deep({ hooks: [new Map([['done', (word) => `${word}!`]])] }), 'deep!');
});

test('callbacks and calls nest', async () => {
  const back = (n) => object.countDown(n, back);
  assert.equal(await back(50), 'bottom');
});

test("a callback's error reaches the child, and does not end it if nobody awaits it", async () => {
  const fail = () => Promise.reject(new RangeError('from the parent'));
  await assert.rejects(object.countDown(1, fail), RangeError);
  await object.fire(fail);
  await object.collect();
  assert.equal(await object.echo(1), 1);
});

test('a callback runs in the async context that passed it', async () => {
  const storage = new AsyncLocalStorage();
  assert.equal(await storage.run('request', () => object.countDown(1, () => storage.getStore())), 'request');
  storage.disable();
});

test('one function has one proxy, so off removes a listener', async () => {
  const heard = [];
  const listener = (value) => void heard.push(value);
  await object.events.on('tick', listener);
  await object.events.emit('tick', 1);
  await object.collect();
  await object.events.off('tick', listener);
  assert.equal(await object.events.emit('tick', 2), false);
  assert.deepEqual(heard, [1]);
});

test('one object has one proxy, and a reference sent home is the original', async () => {
  const [first, second] = await Promise.all([object.only(), object.only()]);
  assert.ok(first === second);
  assert.equal(await object.isOnly(first), true);
  for (const ours of [() => {}, ref({}), object]) assert.ok((await object.echo(ours)) === ours);
});

test('a result is data, with references where it has methods', async () => {
  const { rows, total } = await object.mixed();
  await set(rows[0], 'count', 5);
  assert.deepEqual([total, await rows[0].add(1), await rows[0].count], [1, 6, 6]);
  assert.equal(await (await object.adder(1))(2), 3);
});

test('an instance in an argument is refused until it is marked with ref', async () => {
  class Basket {
    items = [];
    put(item) {
      return this.items.push(item);
    }
  }
  const basket = new Basket();
  await assert.rejects(object.use(basket, 'put', 1), { code: 'ERR_UNSENDABLE', message: /ref\(\).*registerClass/ });
  await object.use(ref(basket), 'put', 2);
  assert.deepEqual([basket.items, await object.read(basket, 'items')], [[2], [2]]);
});

test('release lets the child drop the object, after the calls already made', async () => {
  const counter = await object.fresh();
  assert.equal(await object.isDropped(), false);
  const last = counter.add(1);
  release(counter);
  release(counter);
  assert.equal(await last, 1);
  await assert.rejects(counter.add(1), { code: 'ERR_RELEASED', method: 'add' });
  await assert.rejects(object.echo(counter), { code: 'ERR_RELEASED' });
  assert.equal(await object.isDropped(), true);
});

test('a collected proxy releases its object, but not while one of its methods is held', async () => {
  const held = { add: await object.fresh().then((counter) => [counter.add]) };
  await collect();
  assert.equal(await held.add[0](2), 2);
  held.add = undefined;
  await until(() => collect().then(() => object.isDropped()), 'the release');
});

test('a disconnect releases what the client held', async () => {
  const client = await connect(worker.uri);
  const counter = await client.object.fresh();
  await client.close();
  await until(() => object.isDropped(), 'the release');
  await assert.rejects(counter.add(1), { code: 'ERR_DISCONNECTED' });
});

test('a worker calls another directly while the parent is blocked', async (t) => {
  const second = await spawn(subject, { args: [object] });
  t.after(() => second.shutdown());
  const file = `${tempFolder(t)}/answered`;
  const call = second.object.askPeer(file);
  for (let waited = 0; waited < 20_000 && !existsSync(file); waited += 5) block(5);
  assert.ok(existsSync(file));
  await call;
  await assertNothingLeft(second.object);
});

test('any other reference is relayed, and released along the whole chain', async (t) => {
  const second = await spawn(subject);
  t.after(() => second.shutdown());
  const relay = async () => {
    const counter = await object.fresh();
    assert.equal(await second.object.use(counter, 'add', 4), 4);
    assert.equal(await second.object.read(counter, 'count'), 4);
    assert.ok((await second.object.echo(counter)) === counter);
    assert.equal(await second.object.countDown(3, await object.adder(10)), 12);
    assert.equal(await second.object.countDown(3, counter.add), 6);
    assert.ok((await tablesOf(object)).theirs.exports > 0);
    release(counter);
    await assert.rejects(second.object.use(counter, 'add', 1), { code: 'ERR_RELEASED' });
  };
  await relay();
  await assertNothingLeft(second.object, second.object.collect);
});
