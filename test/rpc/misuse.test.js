// What a library does that knows nothing of forkline: it must work, or somebody must be told.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { runParent } from '../support/parents.js';
import { tidyAfterEach } from '../support/tidy.js';
import { deferred } from '../support/wait.js';

const { objectOf } = tidyAfterEach();

/** Runs a program, and gives the warnings that it printed. */
async function warningsOf(t, main) {
  const { code, stderr, said } = await runParent(t, main);
  assert.equal(code, 0, stderr);
  return { said, warnings: stderr.match(/(?<=ForklineWarning: ).*/g) ?? [] };
}

test('a callback gets an instance by reference', async () => {
  const target = await objectOf(
    spawn(() =>
      Object.assign(new EventTarget(), {
        go() {
          this.dispatchEvent(new Event('tick'));
        },
      }),
    ),
  );
  const heard = deferred();
  await target.addEventListener('tick', async (event) => heard.resolve(await event.type));
  await target.go();
  assert.equal(await heard.promise, 'tick');
});

test("a callback's refusal is a warning, and ends no process", async (t) => {
  const { said, warnings } = await warningsOf(t, async ({ spawn, sync, say }) => {
    const { object } = await spawn(() =>
      Object.assign(new (require('node:events'))({ captureRejections: true }), {
        go() {
          return new Promise((resolve) => setTimeout(() => resolve(this.emit('tick', Symbol.iterator))));
        },
      }),
    );
    await object.on('tick', () => say('called'));
    sync(object).on('tick', (value) => say(value));
    say([await object.go(), await object.go(), await object.listenerCount('tick')]);
  });
  assert.deepEqual(said, [[true, true, 2]]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /callback was not called.*symbol/);
});

test('a reference that is stringified or counted with warns once', async (t) => {
  const { said, warnings } = await warningsOf(t, async ({ pool, say }) => {
    const { object } = await pool(async () => {
      const { Decimal } = await import('decimal.js');
      return { row: () => ({ price: new Decimal(2) }) };
    });
    for (const row of [await object.row(), await object.row()]) say([typeof JSON.stringify(row), row.price * 2]);
    console.error(object, `${object}`);
  });
  assert.deepEqual(said, Array(2).fill(['string', null]));
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /Decimal.*row\(\).*"copies"/);
});

test("a callback's promise cannot be used as a string, a number or JSON", async () => {
  const object = await objectOf(
    spawn(() => ({ text: (fn) => `${fn()}`, sort: (fn) => [2, 1].sort(fn), json: (fn) => JSON.stringify([fn()]) })),
  );
  for (const name of ['text', 'sort', 'json'])
    await assert.rejects(
      object[name](() => 1),
      /sync\(proxy\).*evaluate\(\)/,
    );
});

test('a boolean that nobody awaited warns once, and one that is awaited later does not', async (t) => {
  const awaited = await warningsOf(t, async ({ spawn }) => {
    const { object } = await spawn(() => async (fn) => {
      const answers = [fn(), fn()];
      await new Promise((resolve) => setTimeout(resolve, 120));
      return Promise.all(answers);
    });
    await object(() => true);
  });
  assert.deepEqual(awaited.warnings, []);
  const { warnings } = await warningsOf(t, async ({ spawn }) => {
    const { object } = await spawn(() => [1, 2, 3]);
    await object.filter((n) => n > 1);
    await object.some((n) => n > 1);
  });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /boolean.*sync\(proxy\).*evaluate\(\)/);
});

test('an object that only looks like an iterator is a reference, and can still be looped over', async () => {
  const object = await objectOf(
    spawn(
      () => () =>
        new (class Nodes {
          next() {
            return 'sibling';
          }
          *[Symbol.iterator]() {
            yield* [1, 2];
          }
        })(),
    ),
  );
  const nodes = await object();
  assert.equal(await nodes.next(), 'sibling');
  const items = [];
  for await (const item of object()) items.push(item);
  assert.deepEqual(items, [1, 2]);
});

test("a function's properties can be reached, and a stream's own methods name evaluate", async () => {
  const object = await objectOf(
    spawn(() => ({
      query: () => Object.assign(() => 'called', { html: () => '<p>', version: 2 }),
      pipeline: () =>
        new (class extends require('node:stream').PassThrough {
          resize() {}
        })().end('bytes'),
    })),
  );
  const $ = await object.query();
  assert.deepEqual([await $(), await $.html(), await $.version, $.missing], ['called', '<p>', 2, undefined]);
  const pipeline = await object.pipeline();
  for (const name of ['resize', 'write']) assert.throws(() => pipeline[name](), /evaluate\(\)/);
  assert.equal(String(await pipeline.toArray()), 'bytes');
});

test('a view of shared memory warns once, whichever side copies it', async (t) => {
  const { warnings } = await warningsOf(t, async ({ spawn }) => {
    const { object } = await spawn(() => () => new Int32Array(new SharedArrayBuffer(4)));
    await object();
    await object(new Uint8Array(new SharedArrayBuffer(4)));
  });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /SharedArrayBuffer/);
});

test('retired workers that references keep are counted, and warned of once they outnumber max', async (t) => {
  const { said, warnings } = await warningsOf(t, async ({ pool, release, say }) => {
    const workers = await pool(
      () => () =>
        new (class Row {
          save() {}
        })(),
      { size: 1, recycle: { calls: 1 } },
    );
    const rows = [];
    process.on('warning', () => say(`warned at ${workers.stats().retired}`));
    for (let count = 0; count < 3; count++) rows.push(await workers.object());
    say(workers.stats().retired);
    for (const row of rows) release(row);
    say(workers.stats().retired);
  });
  assert.deepEqual(said, ['warned at 2', 3, 0]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /release\(\).*"copies"/);
});
