import assert from 'node:assert/strict';
import { test } from 'node:test';
import { match } from 'forkline/space';
import { join, open, roundTrip, STORES, writeAll } from './support.js';

const MIB = 1024 * 1024;
const BLOB = ['blob', match.any];
const blob = (bytes, fill = 1) => ['blob', Buffer.alloc(bytes, fill)];

for (const [store, optionsFor] of Object.entries(STORES)) {
  test(`${store}: tuples and results larger than a batch arrive whole`, async (t) => {
    const space = await open(t, optionsFor(t));
    const tuples = [blob(2 * MIB), ...Array.from({ length: 20 }, (_, n) => blob(100_000, n))];
    const waiting = tuples.map(() => space.take(BLOB));
    await writeAll(space, [...tuples, ...tuples]);
    assert.deepEqual(await Promise.all(waiting), tuples);
    assert.deepEqual(await space.readAll(BLOB), tuples);
    assert.deepEqual(await space.transaction((tx) => tx.take(BLOB)), tuples[0]);
    assert.deepEqual(await Promise.all(tuples.map(() => space.tryTake(BLOB))), [...tuples.slice(1), undefined]);
  });

  test(`${store}: what is over a client's limit fails alone, and loses nothing`, async (t) => {
    const space = await open(t, optionsFor(t));
    const client = await join(t, space, { maxMessageBytes: MIB });
    const big = blob(2 * MIB);
    await space.write(big);
    const attempts = [
      () => client.write(big),
      () => client.write([new Error('heavy', { cause: big })]),
      () => client.tryRead(big),
      async () => client.subspace('big', big).tryRead(BLOB),
      () => client.read(BLOB),
      () => client.take(BLOB),
      () => client.lease(BLOB),
      () => client.readAll(BLOB),
      () => client.watch(BLOB, { existing: true }).next(),
      () => client.transaction((tx) => tx.write(big)),
      () => client.transaction((tx) => tx.take(BLOB).catch(() => {})),
    ];
    for (const attempt of attempts) {
      await Promise.all([client.write(['small']), assert.rejects(attempt, { code: 'ERR_LIMIT' }, String(attempt))]);
      await client.take(['small']);
      await roundTrip(client);
      assert.deepEqual(await space.readAll(match.any), [big], String(attempt));
    }
  });

  test(`${store}: close answers what is under way, refuses the rest, and gives back what it held`, async (t) => {
    const space = await open(t, optionsFor(t));
    const client = await join(t, space);
    await writeAll(space, [['leased'], ['taken'], blob(MIB)]);
    const lease = await client.lease(['leased']);
    await client.write(['present'], { ephemeral: true });
    const answered = Promise.all([client.take(['taken']), client.take(BLOB), client.write(['written'])]);
    const waits = [client.take(['late']), client.read(['late']), client.transaction((tx) => tx.take(['late']))];
    const refused = waits.map((wait) => assert.rejects(wait, { code: 'ERR_SHUT_DOWN' }));
    await Promise.all([client.close(), client.close(), answered, ...refused]);
    await assert.rejects(client.write(['after']), { code: 'ERR_SHUT_DOWN' });
    await assert.rejects(client.watch(match.any).next(), { code: 'ERR_SHUT_DOWN' });
    await assert.rejects(lease.complete(['after']), { code: 'ERR_SHUT_DOWN' });
    await space.write(['late']);
    assert.deepEqual(await space.readAll(match.any), [['leased'], ['written'], ['late']]);
  });

  test(`${store}: a close that crosses the answers loses and doubles nothing`, async (t) => {
    const space = await open(t, optionsFor(t));
    for (let round = 0; round < 20; round++) {
      const client = await join(t, space);
      const takes = Promise.allSettled([0, 1, 2].map(() => client.take([round, Number])));
      await roundTrip(client);
      const tuples = [0, 1, 2].map((n) => [round, n]);
      await Promise.all(
        round % 2 ? [writeAll(space, tuples), client.close()] : [client.close(), writeAll(space, tuples)],
      );
      const taken = (await takes).flatMap(({ value }) => (value ? [value] : []));
      assert.deepEqual([...taken, ...(await space.readAll([round, Number]))].sort(), tuples);
    }
  });
}
