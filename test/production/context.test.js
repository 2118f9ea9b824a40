import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { evaluate, pool, run, runSync, spawn, sync } from 'forkline';
import { runParent } from '../support/parents.js';
import { tempFolder } from '../support/processes.js';
import { connected, served, TCP } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';
import { request, tenants } from './modules/request.js';

const { keep, objectOf } = tidyAfterEach();
const PAGES = new URL('./modules/pages.js', import.meta.url);
const warnings = [];
process.on('warning', ({ message }) => warnings.push(message));

async function all(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

test('every kind of call has the store of its own caller, and the source has none', async () => {
  const pages = await request.run('start', () => objectOf(spawn(PAGES, { context: request })));
  const cursor = await request.run('maker', () => pages.cursor());
  const kinds = {
    call: () => pages.later(5),
    reference: () => cursor.store(),
    evaluate: () => evaluate(pages, () => request.getStore()),
    sync: () => sync(pages).store(),
    syncReference: () => sync(cursor).store(),
    generator: async () => (await all(pages.steps())).at(-1),
    readable: async () => (await all(await pages.readable())).at(-1),
    syncLoop: async () => (await all(sync(pages).steps())).at(-1),
  };
  const seen = await Promise.all(Object.entries(kinds).map(([name, call]) => request.run(name, call)));
  assert.deepEqual(seen, Object.keys(kinds));
  assert.deepEqual([await pages.store(), await pages.atLoad], [undefined, undefined]);
  assert.deepEqual(warnings, []);
});

test('a queued or retried call has the store as it was when the call was made', async (t) => {
  const { object } = await keep(pool(PAGES, { size: 1, retries: 1, context: request }));
  const marker = `${tempFolder(t)}/died`;
  const store = { id: 'retried', bytes: Buffer.alloc(100_000, 7) };
  const calls = [request.run(store, () => object.dieOnce(marker)), request.run('queued', () => object.store())];
  store.id = 'changed';
  assert.deepEqual(await Promise.all(calls), [{ ...store, id: 'retried' }, 'queued']);
});

test('each item of a map has a copy of its own, and so has a lease and a broadcast', async () => {
  const workers = await keep(pool(PAGES, { size: 1, context: request }));
  const counts = request.run({ count: 0 }, () => workers.map('count', Array(500).keys()));
  assert.deepEqual(await all(counts), Array(500).fill(1));
  const [{ value }] = await request.run('scrape', () => workers.broadcast((object) => object.store()));
  const lease = await workers.lease();
  assert.deepEqual([value, await request.run('leased', () => lease.object.store())], ['scrape', 'leased']);
});

test('run, runSync and threads carry it too', async () => {
  const options = { context: request };
  const threads = await objectOf(spawn(PAGES, { ...options, threads: 2 }));
  const seen = await request.run('id', () =>
    Promise.all([run(PAGES, options), runSync(() => request.getStore(), options), threads.later(1)]),
  );
  assert.deepEqual(seen, ['id', 'id', 'id']);
});

test('a storage may be a field of an export, or belong to the calling file', async () => {
  const pages = await objectOf(spawn(() => import('./modules/pages.js'), { context: [request, tenants.current] }));
  assert.deepEqual(await request.run(1, () => tenants.current.run(2, () => pages.both())), [1, 2]);

  const own = new AsyncLocalStorage();
  const object = await own.run('start', () => objectOf(spawn(() => ({ id: () => own.getStore() }), { context: own })));
  const seen = await own.run('own', () => Promise.all([object.id(), evaluate(object, () => own.getStore())]));
  assert.deepEqual([seen, warnings], [['own', 'own'], []]);
});

test('a storage that the child cannot know gives a warning at the first call that loses its store', async (t) => {
  const { said, stderr } = await runParent(t, async ({ spawn, say }) => {
    const hidden = new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
    const { object } = await spawn('node:path/posix', { context: hidden });
    say(await hidden.run(1, () => object.join('a', 'b')));
  });
  assert.deepEqual(said, ['a/b']);
  assert.match(stderr, /"context" names an AsyncLocalStorage that no module exports/);
});

test('capture and run wrap each call, outermost first, and are told its method', async () => {
  const wrapper = (name) => ({
    capture: () => `${name}:${request.getStore()}`,
    run: (data, next, { method }) => request.run([...(request.getStore() ?? []), `${data}:${method}`], next),
  });
  const workers = await keep(pool(PAGES, { size: 1, context: [wrapper('a'), wrapper('b')] }));
  const { object } = workers;
  const seen = await request.run('id', () =>
    Promise.all([
      object.later(1),
      evaluate(object, (pages) => pages.store()),
      all(object.steps()).then((items) => items.at(-1)),
      all(workers.map('store', [0])).then(([item]) => item),
      run(PAGES, { context: [wrapper('a'), wrapper('b')] }),
    ]),
  );
  const methods = ['later', 'evaluate', 'steps', 'store', 'run'];
  assert.deepEqual(
    seen,
    methods.map((method) => [`a:id:${method}`, `b:id:${method}`]),
  );
});

test('a run that drops the result does not lose it, and one that never calls next is an error', async () => {
  const context = { capture: () => request.getStore(), run: async (skips, next) => void (skips || next()) };
  const path = await objectOf(spawn('node:path/posix', { context }));
  assert.equal(await path.join('a', 'b'), 'a/b');
  await assert.rejects(path.join(1), { code: 'ERR_INVALID_ARG_TYPE' });
  await assert.rejects(
    request.run(true, () => path.join('a')),
    { code: 'ERR_INVALID_OPTION', message: /without calling next/ },
  );
});

test('a run that has travelled alone says so if it uses this', async () => {
  const context = {
    label: 'lost',
    capture: () => 1,
    run(_, next) {
      return request.run(this.label, next);
    },
  };
  await assert.rejects(run(PAGES, { context }), { code: 'ERR_UNSENDABLE', message: /this\.label.*Export its object/ });
});

test('a store that cannot be copied, or a capture that throws, fails only its own call', async () => {
  const capture = () => assert.notEqual(request.getStore(), 'bad', 'no capture');
  const pages = await objectOf(spawn(PAGES, { context: [request, { capture, run: (_, next) => next() }] }));
  await assert.rejects(
    request.run({ log() {} }, () => pages.store()),
    { code: 'ERR_UNSENDABLE', message: /context\[0\]\.log.*use \{ capture, run \}/ },
  );
  await assert.rejects(
    request.run('bad', () => pages.store()),
    /no capture/,
  );
  assert.equal(await request.run('fine', () => pages.store()), 'fine');
});

function entering() {
  const storage = new AsyncLocalStorage();
  const swap = (id) => {
    const before = storage.getStore();
    storage.enterWith(id);
    return before;
  };
  return {
    swap,
    async swapLater(id) {
      await undefined;
      return swap(id);
    },
    nest(callback) {
      swap('outer');
      return [callback(), storage.getStore()];
    },
  };
}

for (const threadsafe of [false, true]) {
  test(`no call inherits what another has entered, with threadsafe: ${threadsafe}`, async (t) => {
    const server = await served(t, entering(), { threadsafe, ...TCP });
    const workers = await keep(pool(entering, { size: 1, concurrency: 8, threadsafe }));
    const objects = [workers.object, await connected(t, server, { secret: TCP.secret })];
    for (const object of objects) {
      const burst = () => Promise.all([object.swap(1), object.swap(2), object.swapLater(3), object.swap(4)]);
      assert.deepEqual([...(await burst()), ...(await burst())], Array(8).fill(undefined));
    }
    assert.deepEqual(await all(workers.map('swap', Array(50).keys())), Array(50).fill(undefined));
    const blocking = sync(await objectOf(spawn(entering, { threadsafe })));
    assert.deepEqual(
      blocking.nest(() => blocking.swap('inner')),
      [undefined, 'outer'],
    );
  });
}
