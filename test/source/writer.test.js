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

test('members that were added outside a class, and classes of the old kind, travel too', async () => {
  class Patched {
    static level = 1;
    replaced() {}
  }
  Patched.level = 2;
  Patched.prototype.late = () => Patched.level;
  Object.defineProperty(Patched.prototype, 'replaced', { value: () => 'decorated' });
  const patched = await objectOf(spawn(Patched));
  assert.deepEqual([await patched.late(), await patched.replaced()], [2, 'decorated']);

  function Old() {
    EventEmitter.call(this);
  }
  Object.setPrototypeOf(Old.prototype, EventEmitter.prototype);
  Old.prototype.method = function () {
    return this.listenerCount('none');
  };
  assert.equal(await (await objectOf(spawn(Old))).method(), 0);
});

test('a function that needs the class around it is refused', async () => {
  class Owner {
    #secret = 1;
    task = () => this.#secret;
  }
  await assert.rejects(run(new Owner().task), { code: 'ERR_UNSENDABLE', message: /#private/ });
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

test('a ReferenceError from an imported module is left as it is', async () => {
  await assert.rejects(
    run(() => import('data:text/javascript,typo')),
    new ReferenceError('typo is not defined'),
  );
});
