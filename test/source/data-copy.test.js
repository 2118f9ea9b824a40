import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { ref, spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const refused = (source, message) => assert.rejects(spawn(source), { code: 'ERR_UNSENDABLE', message });

class Item {
  constructor(price) {
    this.price = price;
  }
  gross() {
    return this.price * 2;
  }
}

test('an object is copied as it is when spawn is called, and no constructor runs', async () => {
  const item = new Item(1);
  item.price = 5;
  const spawning = spawn(item, { init: (copy) => copy.price++ });
  item.price = 100;
  assert.equal(await (await objectOf(spawning)).gross(), 12);
  assert.equal(item.price, 100);
});

test('nested instances keep their classes, cycles and shared parts', async () => {
  class Cart {
    list = [new Item(1)];
    byName = new Map([['pen', this.list[0]]]);
    extras = new Set([new Item(3)]);
    made = new Date(7);
    links = { cart: this };
    report() {
      const [first] = this.list;
      const totals = [first, ...this.extras].map((item) => item.gross());
      return [totals, this.byName.get('pen') === first, this.links.cart === this, first instanceof Item, this.made];
    }
  }
  assert.deepEqual(await (await objectOf(spawn(new Cart()))).report(), [[2, 6], true, true, true, new Date(7)]);
});

test('arrow fields, getters and setters work on the copy', async () => {
  class Base {
    count = 1;
    bump = () => ++this.count;
  }
  class Clicker extends Base {
    get double() {
      return this.count * 2;
    }
  }
  const clicker = await objectOf(spawn(new Clicker()));
  assert.deepEqual([await clicker.bump(), await clicker.double], [2, 4]);
});

test('a literal keeps its methods, accessors and well-known symbols', async () => {
  const literal = await objectOf(
    spawn({
      items: [1],
      get last() {
        return this.items.at(-1);
      },
      set last(item) {
        this.items.push(item);
      },
      *[Symbol.iterator]() {
        yield* this.items;
      },
      add(item) {
        this.last = item;
        return [this.last, [...this]];
      },
      say: () =>
        ({
          text: 'this is a word',
          read() {
            return this.text;
          },
        }).read(),
    }),
  );
  assert.deepEqual(await literal.add(2), [2, [1, 2]]);
  assert.equal(await literal.say(), 'this is a word');
});

test('subclasses of Map, Array and EventEmitter keep their contents', async () => {
  class Names extends Map {
    *[Symbol.iterator]() {
      yield* this.keys();
    }
  }
  class Stack extends Array {
    top() {
      return this.at(-1);
    }
  }
  class Hub extends EventEmitter {
    names = new Names([['ab', 1]]);
    stack = Stack.of(1, 2);
  }
  const hub = await objectOf(spawn(new Hub().on('ping', () => {})));
  assert.deepEqual([await hub.names.get('ab'), await hub.stack.top(), await hub.emit('ping')], [1, 2, true]);
});

test('a function marked with ref stays in the parent', async () => {
  const object = await objectOf(
    spawn({
      where: ref(() => process.pid),
      ask() {
        return this.where();
      },
    }),
  );
  assert.equal(await object.ask(), process.pid);
});

test('#private state is refused, naming the place and the factory form', async () => {
  class Vault {
    #key = 1;
    key() {
      return this.#key;
    }
  }
  class Safe extends Vault {}
  await refused(new Vault(), /^source is a Vault with #private state.*factory form/);
  await refused({ rooms: [new Safe()] }, /^source\.rooms\.0 is a Safe with #private state/);
});

test('other state that cannot be copied is refused by its path', async () => {
  await refused({ pipe: new PassThrough() }, /source\.pipe .*inside Node/);
  await refused({ cache: new WeakMap() }, /cache/);
  await refused({ [Symbol('hidden')]: 1 }, /Symbol\(hidden\)/);
  await refused(Object.assign(new EventEmitter(), { [Symbol('hidden')]: 1 }), /Symbol\(hidden\)/);
  const { format } = new Intl.NumberFormat();
  await refused({ log: format }, /source\.log is bound or native/);
  await refused({ routes: new Map([['/', format]]) }, /source\.routes\.values\(\) is bound/);
});

test('an arrow function whose "this" is another object is refused', async () => {
  class Router {
    name = 'router';
    routes = { home: () => this.name };
    lend(item) {
      return Object.assign(item, { owner: () => this.name });
    }
  }
  await refused(new Router(), /source\.routes\.home .*"this"/);
  await refused(new Router().lend(new Item(1)), /source\.owner .*"this"/);
});
