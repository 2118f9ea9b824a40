// A capture is bounded, and keeps nothing alive in the parent.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { evaluate, run, spawn } from 'forkline';
import { collect } from '../support/gc.js';
import { open } from '../support/modules/counter.js';
import { runParent } from '../support/parents.js';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();

test('captured data, closures and error classes are collected afterwards', async () => {
  const object = await objectOf(spawn(() => ({})));
  const send = async (start) => {
    const data = { sizes: [1, 2] };
    class Own extends Error {}
    const task = () => data.sizes.length + Own.name + typeof open;
    assert.equal(await start(task), `2Own${typeof open}`);
    return [data, Own, task].map((value) => new WeakRef(value));
  };
  const refs = [...(await send(run)), ...(await send((task) => evaluate(object, task)))];
  await collect();
  assert.deepEqual(
    refs.filter((ref) => ref.deref()),
    [],
  );
});

test('what the parent logs after a capture is collected', async (t) => {
  const main = async ({ run, say }) => {
    const size = 2;
    await run(() => size);
    const refs = Array.from({ length: 5 }, () => {
      const logged = {};
      console.error(logged);
      return new WeakRef(logged);
    });
    await (await import('./test/support/gc.js')).collect();
    say(refs.filter((ref) => ref.deref()).length);
  };
  assert.deepEqual((await runParent(t, main)).said, [0]);
});

test('code that leads to more than 5,000 functions is refused', async () => {
  const steps = Array.from({ length: 5001 }, (_, index) => new Function(`return ${index}`));
  await assert.rejects(
    run(() => steps.length),
    { code: 'ERR_UNSENDABLE', message: /more than 5000 functions/ },
  );
});

test("a capture runs no getter of a loaded module's, and no trap of its Proxy", async () => {
  const { touched, plain } = await import('../support/modules/watchful.js');
  assert.equal(await run(() => plain()), 1);
  assert.deepEqual(touched, []);
});
