import assert from 'node:assert/strict';
import { test } from 'node:test';
import { registerClass, release, spawn } from 'forkline';
import { share } from '../support/shared-worker.js';
import { assertNothingLeft } from '../support/tables.js';
import { Money, Overdrawn, Secret } from './fixtures/money.js';

// The module imports forkline itself, so the child holds two copies of the library.
const object = share(await spawn(new URL('./fixtures/money.js', import.meta.url)));

test('a registered class travels as a copy, with its class and its cycles', async () => {
  assert.deepEqual(await object.add(new Money(1), new Money(2)), new Money(3));
  const money = new Money(1);
  const copy = await object.echo(Object.assign(money, { self: money }));
  assert.ok(copy instanceof Money && copy !== money && copy.self === copy);
});

test('encode and decode carry private state', async () => {
  assert.equal((await object.shout(new Secret('quiet'))).reveal(), 'QUIET');
});

test('a registered error keeps its class', async () => {
  await assert.rejects(object.overdraw(), (error) => error instanceof Overdrawn && error.missing instanceof Money);
});

test('a decode that throws, or a class that one side lacks, fails that call alone', async () => {
  class Local {}
  registerClass(Local);
  await assert.rejects(object.echo(new Secret('')), /empty secret/);
  await assert.rejects(object.emptySecret(), /empty secret/);
  await assert.rejects(object.echo([() => {}, new Local()]), { code: 'ERR_UNSENDABLE', message: /Local.*both/ });
  assert.equal(await object.echo(1), 1);
});

test("ref in the served module wins over the class's registration", async () => {
  const wallet = await object.wallet();
  assert.deepEqual(await wallet.plus(new Money(1)), new Money(10));
  release(wallet);
});

class Tally {
  count = 0;

  bump() {
    this.count++;
    return this;
  }
}

test('a method that returns the served object gives its proxy, or with dumped a copy of its data', async (t) => {
  const workers = await Promise.all([spawn(Tally), spawn(Tally, { dumped: true })]);
  t.after(() => Promise.all(workers.map((worker) => worker.shutdown())));
  const [plain, dumped] = workers.map((worker) => worker.object);
  assert.ok((await plain.bump()) === plain);
  assert.deepEqual(await dumped.bump(), { count: 1 });
  await Promise.all([assertNothingLeft(plain), assertNothingLeft(dumped)]);
});
