// What a value is decides how it travels, and not its text or the values before it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run, spawn, sync } from 'forkline';
import lodash from 'lodash';
import { runParent } from '../support/parents.js';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const keeper = () => ({
  echo: (value) => value,
  isPlain: (value) => Object.getPrototypeOf(value) === Object.prototype,
  keep(value) {
    this.kept = value;
  },
  tick() {
    this.kept.halve();
  },
});

test('through a view, an object whose method uses "this" goes as itself, however that is spelt', async () => {
  const view = sync(await objectOf(spawn(keeper)));
  const halveIn = (object) => (object.n /= 2);
  for (const object of [
    {
      n: 8,
      halve() {
        this.n *= 0.5;
      },
    },
    {
      n: 8,
      halve() {
        this.n >>= 1;
      },
    },
    {
      n: 8,
      halve() {
        halveIn(this);
      },
    },
  ]) {
    view.keep(object);
    view.tick();
    assert.equal(object.n, 4);
  }
  assert.equal(
    view.isPlain({
      n: 8,
      halve() {
        return 'this.n = 4';
      },
    }),
    true,
  );
});

test('no getter runs, and no earlier object has a say', async () => {
  const object = await objectOf(spawn(keeper));
  let runs = 0;
  class Job {
    constructor(id, task) {
      Object.assign(this, { id }, task && { task });
    }
    get handler() {
      runs++;
      return this.task;
    }
  }
  await assert.rejects(object.echo(new Job(0, () => {})), { code: 'ERR_UNSENDABLE' });
  assert.deepEqual([await object.echo(new Job(1)), runs], [{ id: 1 }, 0]);
  Job.prototype.start = () => {};
  await assert.rejects(object.echo(new Job(1)), { message: /has methods/ });

  assert.deepEqual(await object.echo(new Set([1])), new Set([1]));
  await assert.rejects(object.echo(new Proxy(new Set(), {})), { message: /imitation of a Set/ });
});

test('a class that binds its methods in getters stays a reference', async () => {
  const object = await objectOf(
    spawn(() => ({
      open() {
        function twice() {
          return 2 * this.size;
        }
        return new (class {
          size = 2;
          get twice() {
            return twice.bind(this);
          }
        })();
      },
    })),
  );
  assert.equal(await (await object.open()).twice(), 4);
});

test('text that only looks like private state is none, and a real table is', async () => {
  const sizes = new WeakMap();
  class Settings {
    port = 1;
    put(key, value) {
      Reflect.set(this, key, value);
      return `{ #main; } a.#b ${lodash.set.name}`;
    }
  }
  class Safe {
    name = 'safe';
    constructor() {
      sizes.set(this, 1);
    }
  }
  const { set } = lodash;
  const _ = { set };
  class Nested {
    port = 2;
    put(path) {
      _.set(this, path, 1);
    }
  }
  const object = await objectOf(spawn(keeper, { copies: true }));
  assert.deepEqual(await object.echo([new Settings(), new Nested()]), [{ port: 1 }, { port: 2 }]);
  await assert.rejects(object.echo(new Safe()), { message: /not all in public fields/ });
});

test('a slice of a blob is a blob, and a MessagePort is refused with advice that works', async () => {
  assert.equal(await run((blob) => blob.text(), { args: [new Blob(['abc']).slice(1)] }), 'bc');
  const object = await objectOf(spawn(keeper));
  const { port1 } = new MessageChannel();
  await assert.rejects(object.echo(port1), { message: /a MessagePort\. .*ref\(\)/ });
  await assert.rejects(
    run(() => new WeakMap()),
    { message: /a WeakMap\. Send its contents\.$/ },
  );
});

test("a result that would not fit the parent's heap is refused, and one that does arrives", async (t) => {
  const main = async ({ spawn, say }) => {
    const { object } = await spawn(
      () => ({
        texts: (count) => Array(count).fill('x'.repeat(1000)),
        objects: (count) => Array.from({ length: count }, () => ({})),
        holes: (count) => new Array(count).fill(null),
      }),
      { execArgv: ['--max-old-space-size=2000'] },
    );
    for (const [name, count] of [
      ['texts', 200_000],
      ['objects', 4e6],
      ['holes', 2e7],
      ['texts', 50_000],
      ['texts', 50_000],
    ])
      say(
        await object[name](count).then(
          ({ length }) => length,
          ({ code }) => code,
        ),
      );
  };
  const { said, stderr } = await runParent(t, main, { env: { NODE_OPTIONS: '--max-old-space-size=128' } });
  assert.deepEqual(said, ['ERR_LIMIT', 'ERR_LIMIT', 'ERR_LIMIT', 50_000, 50_000], stderr);
});
