import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { test } from 'node:test';
import { spawn, withOptions } from 'forkline';
import { collect } from '../../support/gc.js';
import { share } from '../../support/shared-worker.js';
import { assertNothingLeft } from '../../support/tables.js';

const object = share(
  await spawn(async () => {
    const { setTimeout: sleep } = await import('node:timers/promises');
    const { collect } = await import('../../support/gc.js');
    const heard = [];
    let kept;
    let combined;
    let nested;
    return {
      collect,
      sleep: (options) => sleep(60_000, undefined, options),
      look: (signal) => [signal instanceof AbortSignal, signal.aborted, signal.reason],
      same: (a, b) => a === b,
      listen: (signal) => signal.addEventListener('abort', () => heard.push(signal.reason)),
      assign: (signal) => void Object.assign(signal, { onabort: () => heard.push(signal.reason) }),
      keep: (signal) => void (kept = signal),
      combine: (signal) => void (combined = AbortSignal.any([signal])),
      nest: (signal) => void (nested = AbortSignal.any([AbortSignal.any([signal])])),
      reasons: () => [...heard.splice(0), kept?.reason, combined?.reason, nested?.reason],
      run: (callback, signal) => signal.aborted || callback(),
    };
  }),
);

test('an abort reaches work under way, with its reason', async () => {
  const controller = new AbortController();
  const call = object.sleep({ signal: controller.signal });
  await object.collect();
  controller.abort(new RangeError('enough'));
  await assert.rejects(call, { name: 'AbortError', cause: new RangeError('enough') });
});

test('a signal arrives as it is, and one signal as one', async () => {
  const { signal } = new AbortController();
  assert.deepEqual(await object.look(signal), [true, false, undefined]);
  assert.deepEqual(await object.look(AbortSignal.abort('why')), [true, true, 'why']);
  assert.equal(await object.same(signal, signal), true);
});

test('a timeout signal that only the child follows still fires', async () => {
  const call = object.sleep({ signal: AbortSignal.timeout(100) });
  await Promise.all([collect(), assert.rejects(call, (error) => error.cause.name === 'TimeoutError')]);
});

test('a signal follows the original after its call, however the child holds on to it', async () => {
  const controllers = {};
  for (const way of ['listen', 'assign', 'keep', 'combine', 'nest']) {
    controllers[way] = new AbortController();
    await object[way](controllers[way].signal);
  }
  await Promise.all([collect(), object.collect()]);
  for (const [way, controller] of Object.entries(controllers)) controller.abort(way);
  await object.collect();
  assert.deepEqual(await object.reasons(), Object.keys(controllers));
});

test('a signal that is collected here is forgotten there, although the child listens to it', async () => {
  await object.listen(new AbortController().signal);
  await assertNothingLeft(object);
});

test('a signal is released there once what was combined from it is dropped', async () => {
  const controller = new AbortController();
  await object.combine(controller.signal);
  await object.combine(AbortSignal.abort());
  await assertNothingLeft(object, object.collect);
  assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
});

test('thousands of calls with fresh callbacks and one signal leave no entry and no listener', async () => {
  const { signal } = new AbortController();
  const view = withOptions(object, { signal });
  for (let round = 0; round < 10; round++) {
    const numbers = Array.from({ length: 400 }, (_, index) => index);
    const calls = numbers.map((n) => view.run(() => n, signal));
    assert.equal(getEventListeners(signal, 'abort').length, 1);
    assert.deepEqual(await Promise.all(calls), numbers);
  }
  await assertNothingLeft(object, object.collect);
  assert.equal(getEventListeners(signal, 'abort').length, 0);
});
