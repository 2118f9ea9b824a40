import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { after, test } from 'node:test';
import { ref, release, set, spawn, withOptions } from 'forkline';
import { all, fails, is } from './expect.js';
import { Counter, type Json, Point, type Tree } from './shop.js';

const worker = await spawn(async () => new (await import('./shop.js')).Shop());
const shop = worker.object;
after(() => worker.shutdown());

test('fields and nested paths', async () => {
  is<string>()(await shop.name, 'shop');
  is<string | undefined>()(await shop.note, undefined);
  is<number>()(await shop.ready, 1);
  is<number>()(await shop.till.add(0), 0);
  is<string>()(await shop.config.tags.join(), 'a');
  await set(shop.config.limits, 'daily', 6);
  is<{ daily: number }>()(await shop.config.limits, { daily: 6 });
  is<string>()(await withOptions(shop, { timeout: 60_000 }).name, 'shop');
  // @ts-expect-error
  assert.throws(() => (shop.name = 'stall'), /set\(/);
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', set(shop, 'name', Symbol.iterator));
  // @ts-expect-error
  await fails('ERR_NO_SUCH_MEMBER', shop.name());
});

test('data is copied, recursive types and registered classes too', async () => {
  is<void>()(await shop.nothing(), undefined);
  const { at, bytes, set, pair } = await shop.builtIns();
  is<[Date, string, Set<number>]>()([at, bytes.toString('hex'), set] as [typeof at, string, typeof set], [
    new Date(0),
    '01',
    new Set([1]),
  ]);
  is<[number, string]>()(pair, [1, 'a']);
  is<Json>()(await shop.json({ a: [1, { b: null }] }), { a: [1, { b: null }] });
  const tree: Tree = { value: 1, children: [{ value: 2, children: [] }] };
  is<Tree>()(await shop.tree(tree), tree);
  is<number>()((await shop.point(new Point(1))).double(), 4);
  await fails('ERR_UNSENDABLE', shop.weak() satisfies Promise<never>);
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', shop.symbol(Symbol.iterator));
});

test('an object with methods arrives as a reference, at any depth', async () => {
  using counter = await shop.counter(1);
  is<number>()(await counter.add(1).then((count) => count), 2);
  const { list, byName } = await shop.counters();
  is<number>()(await list[0].count.then((count) => count), 1);
  is<number | undefined>()(
    await byName
      .get('b')
      ?.add(1)
      .then((count) => count),
    3,
  );
  is<number | undefined>()(await (await shop.maybe(false))?.add(1), undefined);
  is<number>()(await (await shop.literal()).size.then((size) => size), 1);
  is<boolean>()(await (await shop.notice()).read().then((read) => read), true);
  using add = await shop.adder(1);
  is<number>()(await add(2).then((sum) => sum), 3);
  const shared = await shop.shared();
  is<number>()(await shared.hits.then((hits) => hits), 1);
  release(shared);
});

test('an object with an optional method may be a copy or a reference', async () => {
  for (const closable of [true, false]) is<number>()(await (await shop.optional(closable)).id, 1);
  // @ts-expect-error
  const id: number = (await shop.optional(true)).id;
  assert.notEqual(id, 1);
});

test('an instance is passed by ref, or as a reference that goes home', async () => {
  using counter = await shop.counter(5);
  is<number>()(await shop.read(counter), 5);
  is<number[]>()(await shop.readAll({ counters: [counter] }), [5]);
  is<number>()(await shop.bump(ref(new Counter(1))), 2);
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', shop.read(new Counter(1)));
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', shop.bump(new Counter(1)));
});

test('callbacks are typed from the callee, which must expect a promise', async () => {
  const steps: string[] = [];
  await shop.report({ onStep: (step) => void steps.push(step.toFixed(1)), signal: new AbortController().signal });
  assert.deepEqual(steps, ['1.0']);
  is<number>()(await shop.apply((value) => value * 2), 4);
  // @ts-expect-error
  assert.equal(await shop.applyNow((value: number) => value), 'object');
});

test('streams', async () => {
  is<number[]>()(await all(shop.numbers()), [1]);
  for await (const till of await shop.tills()) is<number>()(await till.add(1).then((count) => count), 4);
  for (const lazy of [true, false]) is<number[]>()(await all(await shop.iterable(lazy)), [1]);
  assert.ok(((await shop.nodeStream()) satisfies Readable).resume() instanceof Readable);
  const reader = (await shop.webStream()).getReader();
  is<string | undefined>()((await reader.read()).value, 'a');
  await reader.cancel();
  is<number>()(await shop.total(Readable.from([1, 2])), 3);
  await using numbers = await shop.numbers();
  // @ts-expect-error
  assert.throws(() => [...numbers], TypeError);
});

test('generics and overloads are kept', async () => {
  is<{ a: number }>()(await shop.echo({ a: 1 }), { a: 1 });
  is<string>()(await shop.pick({ a: 1, b: 'x' }, 'b'), 'x');
  is<number>()(await shop.flip('1'), 1);
  is<string>()(await shop.flip(1), '1');
  is<number>()(await shop.size('ab'), 2);
  is<string>()(await shop.size(1), 'one');
  is<null>()(await shop.open(), null);
  is<number>()(await (await shop.open(1)).add(1).then((count) => count), 2);
});
