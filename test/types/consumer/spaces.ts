import { after, test } from 'node:test';
import { createSpace, type Matched, match, type Subspace, type Tuple } from 'forkline/space';
import { fails, is } from './expect.js';

const space = await createSpace();
after(() => space.close());

test('a result has the type that its template gives', async () => {
  await space.write(['all', 'a', 1, true, 2n, [1], { a: 1 }, null]);
  is<['all', string, number, boolean, bigint, unknown[], Record<string, unknown>, null]>()(
    await space.take(['all', String, Number, Boolean, BigInt, Array, Object, null]),
    ['all', 'a', 1, true, 2n, [1], { a: 1 }, null],
  );
  const tuple = { name: 'ab', at: new Date(5), size: 1, rest: 0 };
  await space.write(tuple);
  const at = match.range(new Date(0), new Date(9));
  is<{ name: string; at: Date; size: number | 'none'; rest: unknown }>()(
    await space.read({ name: /^a/, at, size: match.oneOf(Number, 'none'), rest: match.any }),
    tuple,
  );
  is<Tuple>()(await space.take(match.any), tuple);
  is<['a', number] | { b: string } | undefined>()(
    await space.tryTake(match.oneOf(['a', Number], { b: String })),
    undefined,
  );
  is<[number, 1 | 2, string][]>()(
    await space.readAll([
      match.integer,
      match.allOf(match.integer, match.oneOf(1, 2, 'x')),
      match.allOf(/a/, match.any),
    ]),
    [],
  );
  is<[bigint][]>()(await space.readAll([match.range(1n, 2n)]), []);
});

test('watches, leases and transactions carry the type', async () => {
  const job = ['job', Number] as const;
  const changes = space.watch(job);
  await space.write(['job', 1]);
  for await (const { tuple } of changes) {
    is<Matched<typeof job>>()(tuple, ['job', 1]);
    break;
  }
  const lease = await space.lease(job);
  is<['job', number]>()(lease.tuple, ['job', 1]);
  await lease.complete({ count: 1 });
  const next = await space.transaction(async (tx) => {
    is<[string] | undefined>()(await tx.tryRead([String]), undefined);
    return (await tx.take({ count: Number })).count + 1;
  });
  is<number>()(next, 2);
});

test('a subspace narrows what it gives, and takes only its own tuples', async () => {
  interface Point {
    x: number;
    name: string;
  }
  const point: Point = { x: 1, name: 'a' };
  const points: Subspace<Point> = space.subspace('points', { x: Number, name: String }, { index: ['x'] });
  await points.write(point);
  is<Point>()(await points.read(match.any), point);
  is<string>()((await points.read({ x: 1, name: match.any })).name, 'a');
  is<number>()(await points.transaction(async (tx) => (await tx.take(point)).x), 1);
  // @ts-expect-error: x is a number
  await fails('ERR_INVALID_OPTION', points.write({ x: '1', name: 'a' }));
  await fails(
    'ERR_INVALID_OPTION',
    // @ts-expect-error: name is missing
    points.transaction((tx) => tx.write({ x: 1 })),
  );
  // @ts-expect-error: it has no such field
  await fails('ERR_INVALID_OPTION', space.subspace('bad', { x: Number }, { index: ['y'] }).readAll(match.any));

  const pairs = space.subspace('pairs', ['pair', Number], { index: [1] });
  await pairs.write(['pair', 2]);
  const [, n] = await pairs.take([String, match.any]);
  is<number>()(n, 2);
  // @ts-expect-error: another tag
  await fails('ERR_INVALID_OPTION', pairs.write(['other', 2]));
});

test('what the types refuse fails', async () => {
  const refused = (call: PromiseLike<unknown>) => fails('ERR_INVALID_OPTION', call);
  // @ts-expect-error: not a tuple
  await refused(space.write('job'));
  // @ts-expect-error: not a template
  await refused(space.tryRead('job'));
  // @ts-expect-error: a slot, not a template
  await refused(space.tryRead(String));
  // @ts-expect-error: a slot, not a template
  await refused(space.tryRead(/job/));
  // @ts-expect-error: a slot, not a template
  await refused(space.tryRead(match.range(1, 2)));
  // @ts-expect-error: slots, not templates
  await refused(space.tryRead(match.oneOf(1, 2)));
  // @ts-expect-error: not plain
  await refused(space.tryRead(new Map()));
  // @ts-expect-error: the ends differ in kind
  await refused((async () => match.range(1, 'z'))());
  // @ts-expect-error: a take has no ttl
  await refused(space.take([1], { ttl: 1 }));
});
