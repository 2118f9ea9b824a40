import assert from 'node:assert/strict';
import { test } from 'node:test';
import { match } from 'forkline/space';
import { open, STORES, startClient, writeAll } from './support.js';

const count = (length) => Array.from({ length }, (_, n) => n);
const ascending = (a, b) => a - b;

for (const [store, optionsFor] of Object.entries(STORES)) {
  test(`${store}: two processes increment one tuple, and a reader always finds exactly one`, async (t) => {
    const space = await open(t, optionsFor(t));
    await space.write({ a: 0, b: 0 });
    const increment = async ({ space }, field) => {
      await space.write(['ready', field]);
      await space.read(['ready', field === 'a' ? 'b' : 'a']);
      for (let n = 0; n < 100; n++) {
        await space.transaction(async (tx) => {
          const counts = await tx.take({ a: Number, b: Number });
          tx.write({ ...counts, [field]: counts[field] + 1 });
        });
      }
    };
    let ends;
    Promise.all(['a', 'b'].map((field) => startClient(t, space, increment, field).ended)).then((all) => (ends = all));
    while (!ends) assert.equal((await space.readAll({ a: Number, b: Number })).length, 1);
    for (const { code, stderr } of ends) assert.equal(code, 0, stderr);
    assert.deepEqual(await space.readAll({ a: Number, b: Number }), [{ a: 100, b: 100 }]);
  });

  test(`${store}: 5,000 takes that are aborted or time out as writes arrive lose and double nothing`, async (t) => {
    const space = await open(t, optionsFor(t));
    const taker = async ({ space, say }, seed) => {
      const random = (await import('./test/support/random.js')).randomFor(seed, 0);
      const outcome = { taken: [], failures: {} };
      const lane = async () => {
        for (let n = 0; n < 50; n++) {
          const controller = new AbortController();
          const abort = () => controller.abort();
          const how = random.below(4);
          const options = how === 0 ? { timeout: random.below(3) } : { signal: controller.signal };
          const taking = space.take(['job', Number], options);
          if (how === 1) setImmediate(abort);
          else setTimeout(abort, random.below(4));
          if (random.oneIn(2)) space.pulse(['more']);
          await taking.then(
            ([, job]) => outcome.taken.push(job),
            ({ name, code }) => (outcome.failures[name === 'AbortError' ? name : code] = true),
          );
        }
      };
      await space.take(['never'], { timeout: 0 }).catch(() => {});
      await Promise.all(Array.from({ length: 50 }, lane));
      await space.close();
      say(outcome);
    };
    const stop = new AbortController();
    const demand = space.watch(['more']);
    const writes = [];
    const writing = (async () => {
      for await (const _ of demand) if (!stop.signal.aborted) writes.push(space.write(['job', writes.length]));
    })();
    const outcomes = await Promise.all([1, 2].map((seed) => startClient(t, space, taker, seed).heard()));
    stop.abort();
    await Promise.all([demand.return(), writing, ...writes]);

    const taken = outcomes.flatMap((outcome) => outcome.taken);
    const left = (await space.readAll(['job', Number])).map(([, job]) => job);
    assert.deepEqual([...taken, ...left].sort(ascending), count(writes.length));
    assert.ok(taken.length > 0);
    const failures = Object.keys(Object.assign({}, ...outcomes.map((outcome) => outcome.failures)));
    // On a busy machine the jobs of aborted takes pile up, and then no take times out.
    assert.deepEqual(
      failures.filter((name) => name !== 'ERR_TIMEOUT'),
      ['AbortError'],
    );
  });
}

test('of twenty takers one wins, and none hangs', async (t) => {
  const space = await open(t);
  const takers = async ({ space, say }) => {
    const controller = new AbortController();
    const takes = Promise.allSettled([1, 2, 3, 4, 5].map(() => space.take(['prize'], { signal: controller.signal })));
    const over = space.read(['over']);
    await space.write(['ready']);
    // This is written after the prize, so the winner has its answer first.
    await over;
    controller.abort();
    say((await takes).map(({ value, reason }) => value?.[0] ?? reason.name));
  };
  const clients = count(4).map(() => startClient(t, space, takers));
  for (const _ of clients) await space.take(['ready']);
  await space.write(['prize']);
  await space.write(['over']);
  const outcomes = await Promise.all(clients.map((client) => client.heard()));
  assert.deepEqual(outcomes.flat().sort(), [...Array(19).fill('AbortError'), 'prize']);
  for (const client of clients) assert.equal((await client.ended).code, 0);
  assert.equal(await space.tryRead(['prize']), undefined);
});

test('ten leased tasks get one result each, though one worker dies and one oversleeps', async (t) => {
  const space = await open(t);
  await writeAll(
    space,
    count(10).map((n) => ['task', n]),
  );
  const dying = startClient(t, space, async ({ space }) => {
    await space.lease(['task', Number]);
    process.kill(process.pid, 'SIGKILL');
  });
  const sleeper = startClient(t, space, async ({ space, say }) => {
    const lease = await space.lease(['task', Number], { ttl: 20 });
    say('leased');
    await space.read(['result', lease.tuple[1], String]);
    say(await lease.complete(['result', lease.tuple[1], 'sleeper']).catch(({ code }) => code));
  });
  await Promise.all([dying.ended, sleeper.heard()]);
  const good = startClient(t, space, async ({ space }) => {
    for (let n = 0; n < 10; n++) {
      const lease = await space.lease(['task', Number], { ttl: 60_000 });
      await lease.complete(['result', lease.tuple[1], 'good']);
    }
  });
  assert.equal(await sleeper.heard(), 'ERR_RELEASED');
  await Promise.all([good.ended, sleeper.ended]);
  assert.deepEqual(
    (await space.readAll(match.any)).sort(),
    count(10).map((n) => ['result', n, 'good']),
  );
});
