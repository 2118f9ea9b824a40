// A sync call leaves its arguments as a local call does.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { spawn, sync } from 'forkline';
import { tidyAfterEach } from '../../support/tidy.js';

const { objectOf } = tidyAfterEach();
const viewOf = async (source, options) => sync(await objectOf(spawn(source, options)));
const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = 1500;
const KEYS = ['a', 'b', 'c', '0', '7', '__proto__'];

function diceFor(seed) {
  let state = seed;
  return (sides) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * sides);
  };
}

function fresh(dice) {
  const makers = [
    () => ({}),
    () => [],
    () => new Map(),
    () => new Set(),
    () => Object.create(null),
    () => new Date(dice(9)),
    () => new Uint16Array(3),
    () => new URL('http://localhost/'),
  ];
  return makers[dice(makers.length)]();
}

const membersOf = (object) =>
  object instanceof Map || object instanceof Set ? [...object.entries()].flat() : Object.entries(object).flat();

/** Every object that can be reached, in an order that depends only on the graph. */
function objectsIn(roots) {
  const found = new Set(roots);
  for (const object of found) for (const member of membersOf(object)) if (Object(member) === member) found.add(member);
  return [...found];
}

/** Makes random changes, and returns or throws some of the objects. */
function scramble(seed, steps, root) {
  const dice = diceFor(seed);
  const objects = objectsIn([root]);
  const any = (list) => list[dice(list.length)];
  const value = () =>
    any([
      () => any([0, -0, Number.NaN, 'a', undefined]),
      () => any(objects),
      () => objects[objects.push(fresh(dice)) - 1],
    ])();
  const define = (object) =>
    Object.defineProperty(object, any(KEYS), { value: value(), enumerable: true, writable: true, configurable: true });
  for (let step = 0; step < steps; step++) {
    const object = any(objects);
    const someKey = () => any([...object.keys()]);
    if (object instanceof Date) object.setTime(dice(99));
    else if (object instanceof URL) object.pathname = `/${dice(9)}`;
    else if (object instanceof Uint16Array) object[dice(3)] = dice(999);
    else if (object instanceof Map)
      dice(3) ? object.set(dice(3) ? value() : someKey(), value()) : object.delete(someKey());
    else if (object instanceof Set) dice(3) ? object.add(value()) : object.delete(someKey());
    else if (!Array.isArray(object)) dice(3) ? define(object) : delete object[any(KEYS)];
    else {
      any([
        () => object.push(value(), value()),
        () => object.splice(dice(3), dice(2), value()),
        () => object.reverse(),
        () => object.shift(),
        () => delete object[dice(3)],
        () => (object.length = dice(5)),
        () => define(object),
      ])();
    }
  }
  const outcome = [any(objects), { deep: { down: { inside: [any(objects)] } } }];
  if (dice(4) === 0) throw outcome;
  return outcome;
}

/** The graph as a flat list, in which each object has the number that it had before the call. */
function pictureAfter(call, seed) {
  const root = { first: [], second: new Map() };
  try {
    scramble(seed, 40, root);
  } catch {}
  const before = objectsIn([root]);
  let outcome;
  try {
    outcome = ['returned', call(seed * 31 + 7, seed % 12, root)];
  } catch (thrown) {
    outcome = ['threw', thrown];
  }
  const all = objectsIn([...before, outcome]);
  const name = (value) => (Object(value) === value ? `#${all.indexOf(value)}` : value);
  const content = (object) => object.getTime?.() ?? (object instanceof URL ? object.href : object.length);
  return all.map((object) => [Object.getPrototypeOf(object), content(object), ...membersOf(object).map(name)]);
}

test(`random changes to ${ROUNDS} random graphs, from seed ${SEED}`, async () => {
  const view = await viewOf(() => ({ scramble }));
  for (let seed = SEED; seed < SEED + ROUNDS; seed++)
    assert.deepEqual(pictureAfter(view.scramble, seed), pictureAfter(scramble, seed), `seed ${seed}`);
});

test('a constructor, a thread and a failing async method write back too', async () => {
  const view = await viewOf(() => ({
    Taker: class {
      constructor(list) {
        list.pop();
      }
      use() {}
    },
    async fail(list) {
      await null;
      list.push('late');
      throw new RangeError('no');
    },
  }));
  const [item, list] = [{}, [1, 2]];
  new view.Taker(list);
  assert.throws(() => view.fail(list), RangeError);
  assert.deepEqual(list, [1, 'late']);
  const lodash = await viewOf('lodash', { threads: 1 });
  const items = [item, 2];
  assert.equal(lodash.reverse(items), items);
  assert.equal(items[1], item);
});

test("the platform's collections, an error's fields and two views of one buffer", async () => {
  const view = await viewOf(() => ({
    change(headers, query, error, whole, part) {
      headers.set('a', 'new');
      query.delete('a');
      Object.assign(error, { message: 'changed', code: 7 });
      [whole[0], part[1]] = [1, 2];
      return error;
    },
  }));
  const bytes = new Uint8Array(4);
  const args = [new Headers({ a: 'old' }), new URLSearchParams('a=1&b=2'), new Error('x'), bytes, bytes.subarray(2)];
  const [headers, query, error] = args;
  assert.equal(view.change(...args), error);
  assert.deepEqual(
    [headers.get('a'), `${query}`, error.message, error.code, [...bytes]],
    ['new', 'b=2', 'changed', 7, [1, 0, 0, 2]],
  );
});

test('what a callback changes in the originals meanwhile is kept', async () => {
  const view = await viewOf(() => ({ fill: (state, step) => Object.assign(state, { theirs: step() }) }));
  const state = { mine: 0, theirs: 0 };
  view.fill(state, () => ++state.mine);
  assert.deepEqual(state, { mine: 1, theirs: 1 });
});
