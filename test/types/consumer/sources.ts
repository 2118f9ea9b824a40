import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, type Remote, ref, run, set, spawn } from 'forkline';
import { all, fails, is } from './expect.js';
import { Counter } from './shop.js';

const shop = new URL('./shop.ts', import.meta.url);

test('a factory needs no annotation, and init gets its result', async () => {
  await using worker = await spawn(async () => new (await import('./shop.js')).Counter(1), {
    init: (counter) => counter.add(1),
  });
  is<number>()(await worker.object.add(40), 42);
  // @ts-expect-error
  await fails('ERR_NO_SUCH_MEMBER', worker.object.missing());
  await using literal = await spawn(
    () => ({
      count: 1,
      next() {
        return ++this.count;
      },
    }),
    { init: (it) => it.next() },
  );
  is<number>()(await literal.object.next(), 3);
});

test("a factory's parameters are typed as args arrive", async () => {
  await using worker = await spawn(
    async (file, { double }, counter) => ({
      file: file.toUpperCase(),
      sum: await double(1).then((two) => counter.add(two)),
    }),
    { args: ['a', { double: (value: number) => value * 2 }, ref(new Counter(1))], init: (it) => it.sum++ },
  );
  is<string>()(await worker.object.file, 'A');
  is<number>()(await worker.object.sum, 4);
  is<number>()(await run((text) => text.length, { args: ['abc'] }), 3);
  is<'a' | 'b'>()(await run((mode: 'a' | 'b', _more?: number) => mode, { args: ['a'] }), 'a');
  is<number>()(await run((size = 2) => Number(size)), 2);
});

test('missing, wrong and unsendable args are refused', async () => {
  const upper = (text: string) => ({ text: text.toUpperCase() });
  // @ts-expect-error
  await assert.rejects(spawn(upper), TypeError);
  // @ts-expect-error
  await assert.rejects(spawn(upper, { args: [1] }), TypeError);
  // @ts-expect-error
  await assert.rejects(run(upper, { args: [] }), TypeError);
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', run(upper, { args: [Promise.resolve('a')] }));
  // @ts-expect-error
  is<undefined>()((await run(Counter)).count, undefined);
  await fails(
    'ERR_UNSENDABLE',
    // @ts-expect-error
    run((value: unknown[]) => value, { args: [Symbol.iterator] }),
  );
  await fails(
    'ERR_UNSENDABLE',
    // @ts-expect-error
    run((value) => value.has({}), { args: [new WeakSet()] }),
  );
  await fails(
    'ERR_UNSENDABLE',
    // @ts-expect-error
    spawn((counter: Counter) => counter, { args: [new Counter(1)] }),
  );
  await fails(
    'ERR_INVALID_OPTION',
    // @ts-expect-error
    spawn(() => ({}), { threadSafe: true }),
  );
  // @ts-expect-error
  await fails('ERR_INVALID_OPTION', spawn(42));
});

test('classes, objects and modules', async () => {
  await using made = await spawn(Counter, { args: [1], init: (counter) => counter.add(1) });
  await using copied = await spawn(new Counter(2), { init: (counter) => counter.add(1) });
  await using loaded = await spawn<Counter>(shop, { export: 'Counter', args: [3], init: (counter) => counter.add(1) });
  await using imported = await spawn(() => import('node:path'));
  is<number[]>()(await Promise.all([made, copied, loaded].map(({ object }) => object.add(0))), [2, 3, 4]);
  is<string>()(await imported.object.join('a', 'b'), 'a/b');
  await using client = await connect<Counter>(made.uri);
  is<number>()(await client.object.count, 2);
});

test('an untyped proxy takes any member and gives unknown', async () => {
  await using worker = await spawn(shop, { export: 'Shop' });
  is<unknown>()(await worker.object.till.add(2), 2);
  await set(worker.object, 'name', 'stall');
  is<unknown>()(await worker.object.name, 'stall');
  is<unknown>()(await worker.object.apply(() => 1), 1);
  is<unknown[]>()(await all(worker.object.numbers()), [1]);
});

test('a served array is shared with another worker', async () => {
  await using list = await spawn(() => [1, 2]);
  is<number>()(await list.object.push(3), 3);
  is<number>()(await list.object[0], 1);
  is<number[]>()(await list.object.slice(1), [2, 3]);
  await using inferred = await spawn((items) => ({ add: (item: number) => items.push(item) }), { args: [list.object] });
  await using declared = await spawn((items: Remote<number[]>) => ({ last: () => items.at(-1) }), {
    args: [list.object],
  });
  is<number>()(await inferred.object.add(4), 4);
  is<number | undefined>()(await declared.object.last(), 4);
  is<number>()(await list.object.length, 4);
  // @ts-expect-error
  assert.throws(() => [...list.object], TypeError);
});

test('a served Map, string and function', async () => {
  await using map = await spawn(() => new Map([['a', 1]]));
  is<number | undefined>()(await map.object.get('a'), 1);
  is<number>()(await map.object.size, 1);
  is<string[]>()(await all(map.object.keys()), ['a']);
  await using text = await spawn(() => 'abc');
  is<string>()(await text.object.toUpperCase(), 'ABC');
  is<number>()(await text.object.length, 3);
  await using double = await spawn(() => Object.assign(async (value: number) => value * 2, { factor: 2 }));
  is<number>()(await double.object(2), 4);
  is<number>()(await double.object.factor, 2);
  // @ts-expect-error
  assert.notEqual(double.object.factor + 1, 3);
});

test('dumped and run give data without methods', async () => {
  await using worker = await spawn(Counter, { args: [1], dumped: true });
  is<{ count: number }>()(await worker.object.self(), { count: 1 });
  const copy = await run(async () => [new (await import('./shop.js')).Counter(2)]);
  is<{ count: number }[]>()(copy, [{ count: 2 }]);
  // @ts-expect-error
  assert.equal(copy[0].add, undefined);
  is<{ count: number }>()(await run(Counter, { args: [3] }), { count: 3 });
  await fails('ERR_UNSENDABLE', run(() => () => 1) satisfies Promise<never>);
});

test('the check of exact types can itself fail', () => {
  // @ts-expect-error
  is<number | string>()(Number(1), 1);
  // @ts-expect-error
  is<number>()(JSON.parse('1'), 1);
  assert.throws(() => is<number>()(Number(1), 2));
});
