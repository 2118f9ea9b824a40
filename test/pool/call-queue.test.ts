import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { CallQueue } from '../../src/pool/call-queue.js';

const waiter = (priority, number) => ({ priority, number, previous: undefined, next: undefined });

test('a queue agrees with a sorted array', () => {
  const priority = fc.oneof(fc.integer({ min: -8, max: 8 }), fc.constantFrom(-0, 0.5, Infinity, -Infinity));
  const step = fc.tuple(fc.constantFrom('add', 'add', 'add', 'take', 'remove', 'return'), priority, fc.nat());
  const order = (a, b) => (a.priority === b.priority ? a.number - b.number : b.priority - a.priority);
  const agrees = (steps) => {
    const queue = new CallQueue();
    const [model, taken] = [[], []];
    for (const [number, [verb, rank, pick]] of steps.entries()) {
      if (verb === 'add' || (verb === 'return' && taken.length > 0)) {
        model.push(verb === 'add' ? waiter(rank, number) : taken.splice(pick % taken.length, 1)[0]);
        queue.add(model.at(-1), verb === 'return');
        model.sort(order);
      } else if (model.length > 0) {
        if (verb === 'take') assert.equal(queue.peek(), model[0]);
        taken.push(...model.splice(verb === 'take' ? 0 : pick % model.length, 1));
        queue.remove(taken.at(-1));
      }
      assert.equal(queue.size, model.length);
    }
    for (const expected of model) {
      assert.equal(queue.peek(), expected);
      queue.remove(expected);
    }
    assert.equal(queue.peek(), undefined);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 200, size: 'max' }), agrees), { numRuns: 500 });
});

test('a million waiters leave in order', () => {
  const queue = new CallQueue();
  for (let n = 0; n < 1e6; n++) queue.add(waiter(-(n % 1000), n));
  for (let n = 0; n < 1e6; n++) {
    const next = queue.peek();
    assert.equal(next.number, (n % 1000) * 1000 + Math.floor(n / 1000));
    queue.remove(next);
  }
});
