import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { flatten } from '../../src/pool/flatten.js';

async function* source(lists, fails, log) {
  try {
    for (const list of lists) yield list;
    if (fails) throw 'failed';
  } finally {
    log.push('ended');
  }
}

async function* plainly(lists) {
  for await (const list of lists) for (const item of list) yield item;
}

test('it answers any requests, awaited or not, as a generator does', async () => {
  const requests = fc.array(fc.tuple(fc.constantFrom('next', 'next', 'next', 'next', 'return', 'throw'), fc.boolean()));
  const property = fc.asyncProperty(
    fc.array(fc.array(fc.nat(), { maxLength: 3 })),
    fc.boolean(),
    requests,
    async (lists, fails, steps) => {
      const play = async (open) => {
        const log = [];
        const items = open(source(lists, fails, log))[Symbol.asyncIterator]();
        const answers = [];
        for (const [verb, awaited] of steps) {
          answers.push(Promise.allSettled([items[verb](verb === 'next' ? undefined : verb)]));
          if (awaited) await answers.at(-1);
        }
        return [await Promise.all(answers), log];
      };
      assert.deepEqual(await play((from) => flatten(from, () => false)), await play(plainly));
    },
  );
  await fc.assert(property, { seed: 9, numRuns: 500 });
});
