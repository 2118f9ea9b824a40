import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { run, spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const captured = (name) => ({ code: 'ERR_UNSENDABLE', message: new RegExp(`"${name}".*"args"`) });

class Shape {
  static unit = 'cm';
  #sides;
  constructor(sides) {
    this.#sides = sides;
  }
  describe() {
    return `${this.#sides} sides in ${Shape.unit}`;
  }
}

test('a class brings the classes that it extends', async () => {
  class Polygon extends Shape {}
  class Square extends Polygon {
    constructor(name) {
      super(4);
      this.name = name;
    }
    describe() {
      return `${this.name}: ${super.describe()}, ${this instanceof Shape}`;
    }
  }
  const square = await objectOf(spawn(Square, { args: ['tile'] }));
  assert.equal(await square.describe(), 'tile: 4 sides in cm, true');
});

test('a class can be built from mixins, whatever follows "extends"', async () => {
  const loud = (Base, _options) =>
    class extends Base {
      describe() {
        return super.describe().toUpperCase();
      }
    };
  class Triangle extends loud(Shape, { brace: '{' }) {}
  assert.equal(await (await objectOf(spawn(Triangle, { args: [3] }))).describe(), '3 SIDES IN CM');
});

test('a class can extend EventEmitter', async () => {
  class Bell extends EventEmitter {
    ring() {
      return this.emit('ring', 'ding');
    }
  }
  const bell = await objectOf(spawn(Bell));
  const heard = [];
  await bell.on('ring', (sound) => void heard.push(sound));
  assert.equal(await bell.ring(), true);
  assert.deepEqual(heard, ['ding']);
});

test('a class can be, or extend, a built-in one', async () => {
  class Tally extends Map {
    total() {
      return [...this.values()].reduce((sum, count) => sum + count);
    }
  }
  class Source extends Readable {}
  assert.equal(await (await objectOf(spawn(Tally, { args: [Object.entries({ a: 1, b: 2 })] }))).total(), 3);
  assert.equal(await (await objectOf(spawn(Set, { args: [[1, 1, 2]] }))).size, 2);
  assert.equal(await (await objectOf(spawn(Source, { args: [{ highWaterMark: 7 }] }))).readableHighWaterMark, 7);
});

test('an instance with a "then" method is served, not awaited', async () => {
  class Query {
    // biome-ignore lint/suspicious/noThenProperty: query builders have one
    then(resolve) {
      resolve({ text: () => 'awaited' });
    }
    text() {
      return 'served';
    }
  }
  for (const source of [Query, new Query()]) assert.equal(await (await objectOf(spawn(source))).text(), 'served');
});

test('a class whose source is not all of it is refused', async () => {
  class Patched {}
  Patched.prototype.late = () => 1;
  await assert.rejects(spawn(Patched), { code: 'ERR_UNSENDABLE', message: /"late" outside its class body/ });
  function Old() {}
  Old.prototype.method = () => 1;
  await assert.rejects(spawn(Old), { code: 'ERR_UNSENDABLE', message: /Old is not written with "class"/ });
});

test('a function that needs the class around it is refused', async () => {
  class Owner {
    #secret = 1;
    task = () => this.#secret;
  }
  await assert.rejects(run(new Owner().task), { code: 'ERR_UNSENDABLE', message: /#private/ });
});

test('a variable captured at load is named', async () => {
  let limit = 1;
  class Limited {
    max = limit;
  }
  for (const source of [() => ({ limit }), () => (limit = 2), Limited]) {
    await assert.rejects(spawn(source), captured('limit'));
  }
  await assert.rejects(spawn({}, { init: () => limit }), captured('limit'));
});

test('a captured "this" is named', async () => {
  const owner = {
    size: 1,
    start() {
      return run(() => this.size);
    },
  };
  await assert.rejects(owner.start(), captured('this.size'));
});

test('a variable captured by a method fails that call alone', async () => {
  const rate = 2;
  class Prices {
    gross(net) {
      return net * rate;
    }
    async later() {
      await null;
      return rate;
    }
    net(net) {
      return net;
    }
  }
  for (const source of [Prices, new Prices()]) {
    const prices = await objectOf(spawn(source));
    await assert.rejects(prices.gross(1), captured('rate'));
    await assert.rejects(prices.later(), captured('rate'));
    assert.equal(await prices.net(1), 1);
  }
});

test('a ReferenceError from an imported module is left as it is', async () => {
  await assert.rejects(
    run(() => import('data:text/javascript,typo')),
    new ReferenceError('typo is not defined'),
  );
});
