import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { connect, pool, ref, registerClass, spawn } from 'forkline';
import { tidyAfterEach } from '../../support/tidy.js';

const { keep } = tidyAfterEach();
const storage = new AsyncLocalStorage();
const store = () => storage.getStore();
const REQUESTS = ['A', 'B', 'C'];
const inEach = (task) => Promise.all(REQUESTS.map((name) => storage.run(name, task)));

class Decoded {}
registerClass(Decoded, { encode: () => 0, decode: store });

async function subject() {
  const { setTimeout: sleep } = await import('node:timers/promises');
  class Decoded {}
  (await import('forkline')).registerClass(Decoded, { encode: () => 0, decode: () => 0 });
  const later = [];
  return {
    call: (back) => sleep(5).then(() => back()),
    method: (object) => object.look(),
    first: async (stream) => (await stream.next()).value,
    stop: (stream) => stream.next().then(() => stream.return()),
    decoded: () => new Decoded(),
    decodedArgument: (back) => back(new Decoded()),
    *decodedItems() {
      yield new Decoded();
    },
    callLater: (back) => void later.push(sleep(30).then(() => back())),
    results: () => Promise.all(later.splice(0)),
    hasTokens: () => globalThis[Symbol.for('forkline.shared.1')].get('context').storage !== undefined,
    die: () => process.exit(1),
  };
}

const shared = ref({ look: store });
const CASES = {
  'a callback': (object) => object.call(() => store()),
  'a callback that every call shares': (object) => object.call(store),
  'a reference that every call shares': (object) => object.method(shared),
  "a generator's steps": (object) =>
    object.first(
      (async function* () {
        yield store();
      })(),
    ),
  async "a generator's finally"(object) {
    let seen;
    await object.stop(
      (function* () {
        try {
          for (;;) yield 1;
        } finally {
          seen = store();
        }
      })(),
    );
    return seen;
  },
  'decode, for a result': (object) => object.decoded(),
  "decode, for a callback's argument": (object) => object.decodedArgument((value) => value),
  'decode, for an item': async (object) => (await (await object.decodedItems()).next()).value,
};

const HOSTS = {
  'a worker': async () => (await keep(spawn(subject))).object,
  'a threadsafe worker': async () => (await keep(spawn(subject, { threadsafe: true }))).object,
  "a pool's queue": async () => (await keep(pool(subject, { size: 1 }))).object,
  'a client': async () => (await connect((await keep(spawn(subject))).uri)).object,
};
for (const [host, start] of Object.entries(HOSTS)) {
  test(`the caller's code runs in its call's context, through ${host}`, async () => {
    const [object] = await storage.run('boot', async () => [await start()]);
    for (const [name, task] of Object.entries(CASES))
      assert.deepEqual(await inEach(() => task(object)), REQUESTS, name);
  });
}

test('so it does for calls that waited for a restart, and onExit runs in the context of its spawn', async () => {
  const exits = [];
  const options = { restart: true, onExit: () => exits.push(store()) };
  const { object } = await storage.run('boot', () => keep(spawn(subject, options)));
  await storage.run('killer', () => assert.rejects(object.die()));
  assert.deepEqual(await inEach(() => object.call(() => store())), REQUESTS);
  await storage.run('killer', () => assert.rejects(object.die()));
  assert.deepEqual(exits, ['boot', 'boot']);
});

test("a shared callback that comes after its call has ended still has that call's context", async () => {
  const { object } = await keep(spawn(subject));
  for (const name of REQUESTS) await storage.run(name, () => object.callLater(store));
  assert.deepEqual(await object.results(), REQUESTS);
});

test('calls from one context cost the worker no tokens', async () => {
  const { object } = await keep(spawn(subject));
  await storage.run('A', () => Promise.all([object.call(store), object.call(store).then(() => object.call(store))]));
  assert.equal(await object.hasTokens(), false);
});

test("a map's source, callbacks and onProgress, and a subscriber, run in their caller's context", async (t) => {
  const workers = await keep(pool(subject, { size: 1 }));
  const seen = await inEach(async () => {
    const stores = new Set();
    function* items() {
      for (let count = 0; count < 12; count++) yield stores.add(store()) && (() => store());
    }
    for await (const result of workers.map('call', items(), { onProgress: () => stores.add(store()) }))
      stores.add(result);
    return [...stores].join();
  });
  assert.deepEqual(seen, REQUESTS);

  const heard = [];
  const listener = () => heard.push(store());
  subscribe('forkline:call', listener);
  t.after(() => unsubscribe('forkline:call', listener));
  await inEach(() => workers.object.results());
  assert.deepEqual(heard, REQUESTS);
});

test("the listeners of a signal that a callback was given run in its call's context, and never in another's", async () => {
  const aborting = () => ({
    async job(back) {
      const controller = new AbortController();
      await back(controller.signal);
      controller.abort();
    },
  });
  const { object } = await keep(pool(aborting, { size: 1, recycle: { calls: 1 } }));
  const heard = () => new Promise((resolve) => object.job((signal) => void (signal.onabort = () => resolve(store()))));
  assert.deepEqual(await inEach(heard), REQUESTS);
});
