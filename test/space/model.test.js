import assert from 'node:assert/strict';
import { test } from 'node:test';
import { match } from 'forkline/space';
import { randomFor } from '../support/random.js';
import { join, open, STORES, writeAll } from './support.js';

const VALUES = [0, 1, 2, 3, 'a', 'b', null];
const shaped = (random, make) => (random.oneIn(3) ? { x: make(), y: make() } : [make(), make()]);
const tupleFrom = (random) => shaped(random, () => random.pick(VALUES));

/** A template, and the same thing as a plain test. */
function templateFrom(random) {
  const pairs = shaped(random, () => {
    const [one, other, low] = [random.pick(VALUES), random.pick(VALUES), random.below(3)];
    return random.pick([
      [one, (value) => value === one],
      [match.any, () => true],
      [Number, (value) => typeof value === 'number'],
      [match.range(low, low + 1), (value) => value === low || value === low + 1],
      [match.oneOf(one, other), (value) => value === one || value === other],
    ]);
  });
  const entries = Object.entries(pairs);
  return {
    template: Object.assign(Array.isArray(pairs) ? [] : {}, ...entries.map(([key, [slot]]) => ({ [key]: slot }))),
    fits: (tuple) => entries.every(([key, [, fits]]) => key in tuple && fits(tuple[key])),
  };
}

/** The space as a list, oldest first. A leased tuple keeps its place. */
class Model {
  items = [];
  takers = [];

  all = (fits) => this.items.filter((item) => !item.leased && fits(item.tuple));
  tuples = (fits = () => true) => this.all(fits).map(({ tuple }) => tuple);

  write(tuple) {
    const item = { tuple };
    this.items.push(item);
    this.offer(item);
    return item;
  }

  offer(item) {
    item.leased = false;
    const index = this.takers.findIndex(({ fits }) => fits(item.tuple));
    if (index >= 0) this.takers.splice(index, 1)[0].expected = this.remove(item);
  }

  remove(item) {
    this.items = this.items.filter((other) => other !== item);
    return item?.tuple;
  }
}

async function play(clients, random, model) {
  const [entries, leases, waits] = [[], [], []];
  const steps = {
    async write(client) {
      const tuple = tupleFrom(random);
      entries.push([await client.write(tuple), model.write(tuple)]);
    },
    tryRead: async (client, { template, fits }) =>
      assert.deepEqual(await client.tryRead(template), model.tuples(fits)[0]),
    readAll: async (client, { template, fits }) => assert.deepEqual(await client.readAll(template), model.tuples(fits)),
    async tryTake(client, { template, fits }) {
      assert.deepEqual(await client.tryTake(template), model.remove(model.all(fits)[0]));
    },
    async take(client, { template, fits }) {
      const controller = new AbortController();
      const outcome = client.take(template, { signal: controller.signal }).catch(({ name }) => name);
      const wait = { fits, controller, outcome, expected: model.remove(model.all(fits)[0]) };
      if (!wait.expected) model.takers.push(wait);
      waits.push(wait);
      await client.tryRead([]);
    },
    async cancel() {
      const [entry, item] = random.pick(entries) ?? [];
      if (!entry || item.leased) return;
      assert.equal(await entry.cancel(), model.items.includes(item));
      model.remove(item);
    },
    async lease(client, { template, fits }) {
      const [item] = model.all(fits);
      if (!item) return;
      const lease = await client.lease(template);
      assert.deepEqual(lease.tuple, item.tuple);
      item.leased = true;
      leases.push([lease, item]);
    },
    async endLease() {
      const [lease, item] = leases.shift() ?? [];
      if (!lease) return;
      if (random.oneIn(2)) return lease.release().then(() => model.offer(item));
      const result = tupleFrom(random);
      await lease.complete(result);
      model.remove(item);
      model.write(result);
    },
    async transaction(client) {
      const draft = Object.assign(new Model(), { items: [...model.items] });
      const undone = random.oneIn(4) && new Error('undone');
      const running = client.transaction(async (tx) => {
        for (const { template, fits } of random.list(4, () => templateFrom(random))) {
          assert.deepEqual(await tx.tryTake(template), draft.remove(draft.all(fits)[0]));
          if (random.oneIn(2)) tx.write(draft.write(tupleFrom(random)).tuple);
        }
        if (undone) throw undone;
      });
      if (undone) return assert.rejects(running, undone);
      await running;
      const written = draft.items.filter((item) => !model.items.includes(item));
      model.items = draft.items;
      for (const item of written) model.offer(item);
    },
  };
  const choices = [...Object.values(steps), steps.write, steps.write, steps.write];
  for (let step = 0; step < 300; step++) await random.pick(choices)(random.pick(clients), templateFrom(random));

  while (leases.length > 0) await steps.endLease();
  for (const { controller } of model.takers.splice(0)) controller.abort();
  for (const { outcome, expected } of waits) assert.deepEqual(await outcome, expected ?? 'AbortError');
  for (const client of clients) assert.deepEqual(await client.readAll(match.any), model.tuples());
}

for (const [store, optionsFor] of Object.entries(STORES)) {
  test(`${store}: seeded random histories agree with a sequential model`, async (t) => {
    const options = optionsFor(t);
    let model;
    for (let seed = 0; seed < 5; seed++) {
      const space = await open(t, options);
      if (!model || !options.dir) model = new Model();
      assert.deepEqual(await space.readAll(match.any), model.tuples());
      if (seed % 2) space.subspace('pairs', [match.any, match.any], { index: [0, 1] });
      await play([space, await join(t, space)], randomFor(seed, 0), model).catch((cause) => {
        throw new Error(`Seed ${seed} disagrees`, { cause });
      });
      await space.close();
    }
  });
}

test('a range index gives what a plain filter gives, as tuples come and go', async (t) => {
  const space = await open(t);
  const random = randomFor(1, 0);
  const kinds = [(n) => n / 2, (n) => n / 2, BigInt, (n) => `k${n + 2000}`, (n) => new Date(n)];
  let serial = 0;
  const some = (length) =>
    Array.from({ length }, () => ({
      id: serial++,
      at: random.oneIn(50) ? null : random.pick(kinds)(random.below(600) - 300),
    }));
  let tuples = some(2000);
  await writeAll(space, tuples);
  const points = space.subspace('points', { id: Number, at: match.any }, { index: ['at', 'id'] });
  for (let round = 0; round < 150; round++) {
    const start = random.below(640) - 320;
    const [low, high] = [start, start + random.pick([0, 3, 40, 500])].map(random.pick(kinds));
    const template = { id: Number, at: match.range(low, high) };
    const expected = tuples.filter(({ at }) => at?.constructor === low.constructor && at >= low && at <= high);
    assert.deepEqual(await points.readAll(template), expected);
    const taken = expected.slice(0, random.pick([1, 20, Infinity]));
    assert.deepEqual(await Promise.all(taken.map(() => points.tryTake(template))), taken);
    const added = some(random.below(100));
    await writeAll(points, added);
    tuples = [...tuples.filter((tuple) => !taken.includes(tuple)), ...added];
  }
});
