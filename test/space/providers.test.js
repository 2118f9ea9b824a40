import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { connect, pool, ref, run, spawn, withOptions } from 'forkline';
import { connectSpace, createSpace, match } from 'forkline/space';
import { startParent } from '../support/parents.js';
import { kill, tempFolder } from '../support/processes.js';
import { connected, SECRET, served, TCP } from '../support/servers.js';

const calculator = () => ({ add: (a, b) => a + b, pid: () => process.pid, part: () => ref({}) });

async function closing(t, opening) {
  const thing = await opening;
  t.after(() => thing[Symbol.asyncDispose]());
  return thing;
}

test('every way of reading gives a proxy, wherever in the tuple it stands', async (t) => {
  const space = await closing(t, createSpace());
  const { object } = await closing(t, spawn(calculator));
  const watched = space.watch(match.any).next();
  const tuple = ['adder', object, { list: [object], map: new Map([[object, new Set([object])]]) }];
  const template = ['adder', match.any, Object];
  const ways = {
    read: () => space.read(template),
    readAll: async () => (await space.readAll(template))[0],
    watch: async () => (await watched).value.tuple,
    take: () => space.take(template),
    lease: async () => (await space.lease(template)).tuple,
    transaction: () => space.transaction((tx) => tx.take(template)),
  };
  for (const [name, way] of Object.entries(ways)) {
    await space.write(tuple);
    const [, proxy, { list, map }] = await way();
    assert.equal(await proxy.add(1, 2), 3, name);
    assert.ok(list[0] === proxy && map.get(proxy).has(proxy), name);
  }
});

test('it can be a literal of a template, and a proxy that was read can be written again', async (t) => {
  const space = await closing(t, createSpace());
  const [first, second] = await Promise.all([0, 1].map(() => closing(t, spawn(calculator))));
  for (const { object, pid } of [first, second]) await space.write([object, pid]);
  const [proxy, pid] = await space.take([second.object, Number]);
  assert.equal(pid, second.pid);
  await space.write(['again', proxy]);
  const { uri } = space;
  const elsewhere = async () => (await (await connectSpace(uri)).read(['again', match.any]))[1].pid();
  assert.equal(await run(elsewhere), second.pid);
  assert.ok(await space.tryRead(['again', second.object]));
});

test('an ephemeral tuple goes with its provider, and a proxy of one that has gone is disconnected', async (t) => {
  const space = await closing(t, createSpace());
  const main = async ({ spawn, say, stay }, uri) => {
    const { connectSpace } = await import('forkline/space');
    const { object } = await spawn(() => ({ add: (a, b) => a + b }));
    await (await connectSpace(uri)).write(['adder', object], { ephemeral: true });
    say('ready');
    stay();
  };
  const provider = startParent(t, main, { args: [space.uri] });
  const [, adder] = await space.read(['adder', match.any]);
  assert.equal(await adder.add(1, 2), 3);
  const expired = space.watch(['adder', match.any]).next();
  kill(provider.pid);
  await provider.ended;
  assert.equal((await expired).value.event, 'expire');
  await assert.rejects(adder.add(1, 2), { code: 'ERR_DISCONNECTED' });

  const own = await spawn(calculator);
  await space.write(['own', own.object]);
  await own.shutdown();
  await assert.rejects((await space.take(['own', match.any]))[1].add(1, 2), { code: 'ERR_DISCONNECTED' });
});

test("a client's object is stored without its secret, and outlasts the owner", async (t) => {
  const dir = tempFolder(t);
  const [guarded, open] = [await served(t, calculator(), TCP), await served(t, calculator())];
  const first = await createSpace({ dir });
  await first.write({
    guarded: await connected(t, guarded, { secret: SECRET }),
    open: await connected(t, open, { reconnect: true }),
  });
  await first.close();
  const stored = readFileSync(`${dir}/tuples.mdb`, 'latin1');
  assert.ok(
    stored.includes(encodeURIComponent(guarded.uri)) &&
      !stored.includes(SECRET) &&
      !stored.includes(encodeURIComponent(SECRET)),
  );

  const second = await createSpace({ dir });
  const tuple = await second.read(match.any);
  await second.close();
  assert.equal(await tuple.open.add(1, 2), 3);
  await assert.rejects(tuple.guarded.add(1, 2), { code: 'ERR_DENIED', message: /needs a secret/ });

  const third = await closing(t, createSpace({ dir, listen: TCP }));
  for (const reader of [third, await closing(t, connectSpace(third.uri, { secret: SECRET }))]) {
    const { guarded: one, open: other } = await reader.read(match.any);
    assert.deepEqual([await one.add(1, 2), await other.add(1, 2)], [3, 3]);
  }
});

test("a local address from another machine is not taken for this machine's", async (t) => {
  const space = await closing(t, createSpace());
  const { uri } = await served(t, calculator());
  await space.write([
    new URL(`forkline-object:${encodeURIComponent(uri)}?host=elsewhere`),
    new URL('https://example.com/'),
  ]);
  const [proxy, url] = await space.take(match.any);
  await assert.rejects(proxy.add(1, 2), { code: 'ERR_DISCONNECTED', message: /on the machine elsewhere/ });
  assert.equal(url.href, 'https://example.com/');
});

test('other references are refused', async (t) => {
  const space = await closing(t, createSpace());
  const worker = await closing(t, spawn(calculator));
  const { object, uri } = worker;
  const others = [
    await object.part(),
    object.add,
    withOptions(object, { timeout: 1 }),
    (await closing(t, connect(uri))).object.add,
    (await closing(t, pool(calculator))).object,
    (await closing(t, spawn(calculator, { socket: false }))).object,
    ref({}),
    () => {},
  ];
  for (const other of others)
    await assert.rejects(space.write(['x', other]), { code: 'ERR_UNSENDABLE', message: /tuple\[1\]/ });
  await assert.rejects(space.write(['x', worker]), { code: 'ERR_UNSENDABLE', message: /Send its "object"/ });
  assert.deepEqual(await space.readAll(match.any), []);
});
