import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { release, set, spawn, withOptions } from 'forkline';
import { share } from '../support/shared-worker.js';
import { connectionOf } from '../support/tables.js';

const NAMES = ['close', 'name', 'length', 'call', 'apply', 'bind', 'toString', 'shutdown', 'catch', 'a.b'];
const object = share(
  await spawn(
    async (names) => {
      const { collect } = await import('../support/gc.js');
      const log = [];
      let open;
      return {
        ...Object.fromEntries(names.map((name) => [name, () => name])),
        collect,
        field: 1,
        frozen: Object.freeze({ a: 1 }),
        a: {
          b: {
            value: 2,
            read() {
              return this.value;
            },
          },
        },
        make: () => ({ hello: () => 'hello' }),
        note: async (entry) => void log.push(entry),
        takeLog: () => log.splice(0),
        wait: () => new Promise((resolve) => (open = resolve)),
        open: () => open({ late() {} }),
      };
    },
    { args: [NAMES] },
  ),
);

test('awaiting, logging, stringifying and spreading a proxy make no call', async (t) => {
  const reference = await object.make();
  const call = t.mock.method(connectionOf(object), 'call');
  for (const proxy of [object, reference]) {
    assert.ok((await proxy) === proxy);
    for (const text of [inspect(proxy), `${proxy}`, JSON.stringify({ proxy })]) assert.match(text, /\[Remote /);
    assert.deepEqual({ ...proxy }, {});
  }
  assert.equal(call.mock.callCount(), 0);
  await object.name();
  assert.equal(call.mock.callCount(), 1);
  release(reference);
});

test('no member name collides', async () => {
  for (const name of NAMES) assert.equal(await object[name](), name);
});

test('fields are read, called through and set', async () => {
  assert.equal(await object.field, 1);
  assert.equal(await object.missing, undefined);
  await set(object.a.b, 'value', 3);
  assert.equal(await object.a.b.read(), 3);
  await set(object, 'field', new Set([1]));
  assert.deepEqual(await object.field, new Set([1]));
  await assert.rejects(set(object.frozen, 'a', 2), TypeError);
  assert.throws(() => (object.field = 2), /set\(proxy, 'field', value\)/);
});

test("the language's own members cannot be reached", async () => {
  const attempts = [
    () => object.constructor(),
    () => object.make.constructor('return 1'),
    () => object.make.prototype,
    () => object.make.call(),
    () => object.a.hasOwnProperty.name,
    () => object.a.valueOf(),
    () => Reflect.get(object, '__proto__'),
    () => set(object, '__proto__', {}),
    () => set(Reflect.get(object.a, '__proto__'), 'added', 1),
  ];
  for (const attempt of attempts) await assert.rejects(async () => attempt(), { code: 'ERR_NO_SUCH_MEMBER' });
});

test('a wrong member is named', async () => {
  await assert.rejects(object.nope(), { code: 'ERR_NO_SUCH_MEMBER', method: 'nope', message: /no such method/ });
  await assert.rejects(object.frozen(), { code: 'ERR_NO_SUCH_MEMBER', message: /without \(\)/ });
  await assert.rejects(object.nope.deeper(), { code: 'ERR_NO_SUCH_MEMBER', message: /nope is undefined/ });
});

test('calls start in the order made, whatever they carry', async () => {
  const entries = Array.from({ length: 600 }, (_, index) => [index, { index }, Buffer.alloc(20_000, index)][index % 3]);
  await Promise.all(entries.map((entry) => object.note(entry)));
  assert.deepEqual(await object.takeLog(), entries);
});

test('a timeout rejects the call and leaves the object alive, and a late reference is released', async () => {
  await assert.rejects(withOptions(object, { timeout: 10 }).wait(), { code: 'ERR_TIMEOUT', method: 'wait' });
  await object.open();
  await object.close();
  assert.equal((await connectionOf(object).ping()).exports, 0);
});

test('an abort rejects with its reason, and a call that is already aborted never runs', async () => {
  const controller = new AbortController();
  const view = withOptions(withOptions(object, { signal: controller.signal }), { timeout: 60_000 });
  const call = view.wait();
  const reason = new Error('enough');
  controller.abort(reason);
  await assert.rejects(call, (error) => error === reason);
  await assert.rejects(view.note('never'), (error) => error === reason);
  assert.deepEqual(await object.takeLog(), []);
  await object.open();
});

test('the controls refuse bad input by name', async () => {
  const refused = (message) => ({ code: 'ERR_INVALID_OPTION', message });
  assert.throws(() => withOptions(object, { timeOut: 1 }), refused(/timeOut/));
  assert.throws(() => withOptions(object, { timeout: -1 }), refused(/"timeout"/));
  assert.throws(() => withOptions(object, { key: 1 }), refused(/pool/));
  assert.throws(() => withOptions({}, {}), refused(/a proxy/));
  assert.throws(() => release(object), refused(/shutdown/));
  await assert.rejects(set(object, Symbol(), 1), refused(/key/));
});

test('a call is published when it settles', async () => {
  const events = [];
  const record = ({ method, failed }) => events.push([method, failed]);
  subscribe('forkline:call', record);
  await object.close();
  await assert.rejects(object.nope());
  unsubscribe('forkline:call', record);
  assert.deepEqual(events, [
    ['close', false],
    ['nope', true],
  ]);
});
