import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { test } from 'node:test';
import { match } from 'forkline/space';
import { eventsOf, join, roundTrip, shareSpace, writeAll } from './support.js';

let space;
shareSpace((shared) => (space = shared));
const JOB = ['job', Number];
const job = (n) => ['job', n];

test('duplicates count, the oldest comes first, and the try forms do not wait', async () => {
  await writeAll(space, [2, 1, 2].map(job));
  assert.deepEqual(await space.read(JOB), job(2));
  assert.deepEqual(await space.tryRead(JOB), job(2));
  assert.deepEqual([await space.take(JOB), await space.tryTake(JOB), await space.take(JOB)], [2, 1, 2].map(job));
  assert.deepEqual(
    [await space.tryRead(JOB), await space.tryTake(JOB), await space.readAll(JOB)],
    [undefined, undefined, []],
  );
});

test('every waiting reader sees a write, and the taker that has waited longest gets it', async () => {
  const waits = [
    space.take(JOB),
    space.read(JOB),
    space.take(match.any),
    space.take(['job', match.oneOf(1, 2, 3)]),
    space.read(match.any),
  ];
  await writeAll(space, [1, 2, 3].map(job));
  assert.deepEqual(await Promise.all(waits), [1, 1, 2, 3, 1].map(job));
});

test('a wait that times out or is aborted rejects, and takes nothing later', async () => {
  for (const method of ['read', 'take', 'lease']) {
    await assert.rejects(space[method](JOB, { timeout: 1 }), { code: 'ERR_TIMEOUT' });
    await assert.rejects(space[method](JOB, { signal: AbortSignal.abort(new Error('early')) }), /early/);
    const controller = new AbortController();
    const waiting = space[method](JOB, { signal: controller.signal });
    await roundTrip(space);
    controller.abort(new Error('late'));
    await assert.rejects(waiting, /late/);
  }
  await space.write(job(1));
  const { signal } = new AbortController();
  assert.deepEqual(await space.take(JOB, { timeout: 0, signal }), job(1));
  assert.deepEqual(getEventListeners(signal, 'abort'), []);
});

test('an abort that crosses the answer puts the tuple back in its place', async () => {
  await writeAll(space, [1, 2].map(job));
  const watch = space.watch(JOB);
  const controller = new AbortController();
  const taking = space.take(JOB, { signal: controller.signal });
  controller.abort();
  await assert.rejects(taking, { name: 'AbortError' });
  assert.deepEqual(await eventsOf(watch, 2), [
    ['take', job(1)],
    ['write', job(1)],
  ]);
  await watch.return();
  assert.deepEqual(await space.readAll(JOB), [1, 2].map(job));
});

test('a tuple expires, unless its entry is renewed, and can be cancelled', async () => {
  const watch = space.watch(JOB);
  const [kept, brief] = await Promise.all([space.write(job(1), { ttl: 2 ** 40 }), space.write(job(2), { ttl: 1 })]);
  assert.deepEqual((await eventsOf(watch, 3))[2], ['expire', job(2)]);
  assert.deepEqual([await brief.renew(1000), await brief.cancel()], [false, false]);
  await assert.rejects(kept.renew(), { code: 'ERR_INVALID_OPTION' });
  assert.equal(await kept.renew(0), true);
  assert.deepEqual(await eventsOf(watch, 1), [['expire', job(1)]]);
  await watch.return();

  const [, second] = await writeAll(space, [3, 3].map(job));
  assert.deepEqual([await second.cancel(), await second.cancel()], [true, false]);
  assert.deepEqual(await space.readAll(JOB), [job(3)]);
});

test('a pulse reaches waiting readers and watchers, and no taker', async () => {
  const watch = space.watch(JOB);
  const [taking, reading] = [space.take(JOB), space.read(JOB)];
  await space.pulse(job(1));
  assert.deepEqual(await reading, job(1));
  assert.deepEqual(await eventsOf(watch, 1), [['pulse', job(1)]]);
  assert.deepEqual(await space.readAll(JOB), []);
  await space.write(job(2));
  assert.deepEqual(await taking, job(2));
  await watch.return();
});

test('a watch with existing has no gap and no repeat while another client writes', async (t) => {
  const writer = await join(t, space);
  const jobs = Array.from({ length: 300 }, (_, n) => job(n));
  const writing = (async () => {
    for (const tuple of jobs) await writer.write(tuple);
  })();
  await space.read(job(50));
  const seen = [];
  for await (const change of space.watch(JOB, { existing: true })) if (seen.push(change) === jobs.length) break;
  await writing;
  assert.deepEqual(
    seen,
    jobs.map((tuple, n) => ({ event: 'write', tuple, tick: seen[0].tick + n })),
  );
});

test('a watcher that falls too far behind gets what was kept, and then an error', async () => {
  const watch = space.watch(JOB);
  await Promise.all(Array.from({ length: 51_000 }, (_, n) => space.pulse(job(n))));
  let next = 0;
  await assert.rejects(
    async () => {
      for await (const { tuple } of watch) assert.equal(tuple[1], next++);
    },
    { code: 'ERR_LIMIT', message: /too far behind/ },
  );
  assert.equal(next, 50_000);
});

test('a watch ends with its signal, or with its client', async (t) => {
  const controller = new AbortController();
  const reading = space.watch(JOB, { signal: controller.signal }).next();
  await roundTrip(space);
  controller.abort(new Error('enough'));
  await assert.rejects(reading, /enough/);

  const client = await join(t, space);
  const { signal } = new AbortController();
  const last = client.watch(JOB, { signal }).next();
  await client.close();
  assert.equal((await last).done, true);
  assert.deepEqual(getEventListeners(signal, 'abort'), []);
});

test('a lease hides its tuple, and complete swaps it for the results once', async () => {
  await space.write(job(1));
  const lease = await space.lease(JOB, { ttl: 60_000 });
  assert.deepEqual([lease.tuple, await space.readAll(JOB)], [job(1), []]);
  await assert.rejects(lease.complete(['half'], 'bad'), { code: 'ERR_INVALID_OPTION' });
  await lease.renew();
  await lease.complete(['a'], ['b']);
  await assert.rejects(lease.complete(['again']), { code: 'ERR_RELEASED' });
  await lease.release();
  assert.deepEqual(await space.readAll(match.any), [['a'], ['b']]);
});

test('a lease that is released or runs out returns its tuple, and can do no more', async () => {
  await space.write(job(1));
  for (const end of [(lease) => lease.release(), (lease) => lease[Symbol.asyncDispose](), (lease) => lease.renew(1)]) {
    const lease = await space.lease(JOB);
    await end(lease);
    await space.read(JOB);
    await assert.rejects(lease.complete(['late']), { code: 'ERR_RELEASED' });
    await assert.rejects(lease.renew(), { code: 'ERR_RELEASED' });
    assert.deepEqual(await space.readAll(match.any), [job(1)]);
  }
});

test('a tuple that is cancelled under a lease does not return', async () => {
  const entry = await space.write(job(1));
  const lease = await space.lease(JOB);
  await entry.cancel();
  await lease.release();
  assert.deepEqual(await space.readAll(JOB), []);
});

test('a subspace takes and gives only its own tuples', async () => {
  const small = space.subspace('small', ['job', match.range(0, 9)]);
  await writeAll(space, [job(50), ['other']]);
  const watch = small.watch(match.any, { existing: true });
  const taking = small.take(match.any);
  await assert.rejects(small.write(job(10)), { code: 'ERR_INVALID_OPTION', message: /"small"/ });
  await assert.rejects(small.pulse(['other']), { code: 'ERR_INVALID_OPTION' });
  await space.write(job(60));
  await small.write(job(5));
  assert.deepEqual(await taking, job(5));
  assert.deepEqual(await eventsOf(watch, 1), [['write', job(5)]]);
  await watch.return();
  assert.deepEqual([await small.readAll(JOB), await small.tryTake(['other'])], [[], undefined]);
  assert.equal(await small.transaction((tx) => tx.tryTake(JOB)), undefined);
});

test('a subspace keeps its template, and indexes only its own fields', async () => {
  const first = space.subspace('jobs', JOB);
  await first.write(job(1));
  assert.equal(space.subspace('jobs', JOB), first);
  await assert.rejects(space.subspace('jobs', ['job', String]).readAll(match.any), /another template/);
  await assert.rejects(space.subspace('jobs', JOB, { index: [2] }).write(job(2)), /cannot index "2"/);
  assert.deepEqual(await space.subspace('jobs', JOB).readAll(match.any), [job(1)]);
});
