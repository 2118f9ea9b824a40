import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { createPool, evaluate } from 'forkline';
import { runParent } from '../support/parents.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();
const source = () => ({ double: (number) => 2 * number, pid: () => process.pid });
const broken = () => {
  throw new RangeError('no database');
};

test('the pool exists at once, and all that is asked of it waits for the start', async () => {
  const workers = createPool(source, { size: 2 });
  void keep(workers);
  assert.equal(workers.pids.length, 2);
  const mapped = async () => {
    const results = [];
    for await (const result of workers.map('double', [1, 2])) results.push(result);
    return results;
  };
  const leased = async () => {
    const lease = await workers.lease();
    return lease.object.double(5).finally(() => lease[Symbol.dispose]());
  };
  const early = [
    workers.object.double(21),
    evaluate(workers.object, (object) => object.double(4)),
    mapped(),
    leased(),
    workers.broadcast((object) => object.double(3)).then((outcomes) => outcomes.map(({ value }) => value)),
    workers.ready,
  ];
  assert.deepEqual(await Promise.all(early), [42, 8, [2, 4], 10, [6, 6], undefined]);
});

test('calls that wait for the first worker start the others too', async () => {
  const workers = createPool(source, { min: 1, max: 3 });
  void keep(workers);
  const calls = [1, 2, 3].map((number) => workers.object.double(number));
  assert.equal(workers.pids.length, 3);
  assert.deepEqual(await Promise.all(calls), [2, 4, 6]);
});

test('with min: 0 nothing starts until the first call, which sees the source as it was given', async (t) => {
  let processes = 0;
  const count = () => processes++;
  subscribe('child_process', count);
  t.after(() => unsubscribe('child_process', count));
  const settings = { factor: 2 };
  const workers = await keep(createPool(() => ({ times: (number) => settings.factor * number }), { min: 0 }));
  settings.factor = 3;
  await workers.ready;
  assert.deepEqual([processes, workers.pids], [0, []]);
  assert.equal(await workers.object.times(5), 10);
  assert.equal(workers.pids.length, 1);
});

test('a bad option or source throws at once', () => {
  const refusal = (message) => ({ code: 'ERR_INVALID_OPTION', message });
  assert.throws(() => createPool(source, { sise: 1 }), refusal(/createPool\(\).*"sise"/));
  assert.throws(() => createPool(source, { min: 2, max: 1 }), refusal(/"min" of createPool\(\)/));
  assert.throws(() => createPool(7), refusal(/source given to createPool\(\)/));
  assert.throws(() => createPool(source, { signal: AbortSignal.abort('enough') }), /^enough$/);
});

test('if no worker starts, ready and every call reject with the reason', async () => {
  const workers = createPool(broken, { size: 2 });
  const error = { name: 'RangeError', message: 'no database' };
  await Promise.all([assert.rejects(workers.object.double(1), error), assert.rejects(workers.ready, error)]);
  for (const later of [() => workers.object.double(1), () => workers.lease(), () => workers.room()])
    await assert.rejects(later, error);
  await workers.shutdown();
});

test('with min: 0 a source that cannot start fails the calls', async (t) => {
  const main = async ({ createPool, say }) => {
    const workers = createPool(() => Promise.reject(new Error('no database')), { min: 0 });
    say(await workers.object.find().catch(({ message }) => message));
  };
  const { said, code } = await runParent(t, main);
  assert.deepEqual([said, code], [['no database'], 0]);
});

test('a failed start that nobody waits for is a warning, and no crash', async (t) => {
  const main = ({ createPool }) => void createPool(() => Promise.reject(new Error('no database')));
  const { code, stderr } = await runParent(t, main);
  assert.equal(code, 0);
  assert.match(stderr, /A pool could not start, and its calls will reject: no database/);
});

test('a shutdown or an abort during the start settles everything', async () => {
  const workers = createPool(source, { size: 2 });
  const rejections = [workers.object.pid(), workers.ready].map((each) =>
    assert.rejects(each, { code: 'ERR_SHUT_DOWN' }),
  );
  await Promise.all([workers.shutdown(), ...rejections]);

  const controller = new AbortController();
  const aborted = createPool(() => new Promise(() => {}), { signal: controller.signal });
  const waiting = [aborted.object.pid(), aborted.ready].map((each) => assert.rejects(each, /enough/));
  controller.abort(new Error('enough'));
  await Promise.all(waiting);
});

test('a program ends by itself, whether or not it has used its pools', async (t) => {
  const main = ({ createPool, say }) => {
    for (const min of [0, 1]) createPool(() => ({}), { min });
    createPool(() => ({ one: () => 1 }), { min: 0 })
      .object.one()
      .then(say);
  };
  const { said, code, stderr } = await runParent(t, main);
  assert.deepEqual({ said, code, stderr }, { said: [1], code: 0, stderr: '' });
});
