import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { connect, pool, spawn } from 'forkline';
import { defer } from '../../support/defer.js';
import { joined, NEEDS_NATS, proxyTo, settingsFor, sharedEngine } from '../../support/nats.js';
import { plainServer, portOf, SECRET } from '../../support/servers.js';
import { listed, provider } from './support.js';

const UNIQUE = { unique: true };
const TAKEN = { code: 'ERR_NAME_TAKEN' };

describe('publish', { ...NEEDS_NATS, concurrency: true }, () => {
  const engine = sharedEngine();

  test('an instance is listed until it is closed, and a bad option of close() loses nothing', async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    const publication = await cluster.publish('a', { one: () => 1 });
    const { id, uri } = publication;
    await assert.rejects(publication.close({ grace: 'soon' }), { code: 'ERR_INVALID_OPTION' });
    assert.deepEqual(await cluster.services(), [{ name: 'a', id, host: '127.0.0.1', pid: process.pid, uri }]);
    await Promise.all([publication.close(), publication.close(), publication.wait()]);
    assert.deepEqual(await cluster.findAll('a'), []);
    await assert.rejects(connect(uri, { secret: SECRET }), { code: 'ERR_DISCONNECTED' });
  });

  test('no character of a name or an environment is syntax', async (t) => {
    const cluster = await joined(t, settingsFor(engine, { env: 'a.* >' }));
    const names = [
      'a',
      'A',
      'a.b',
      'a.*',
      '*',
      '>',
      'a b',
      '\r\n',
      '名前',
      '\ud800',
      '\ud801',
      '__proto__',
      'x'.repeat(200),
    ];
    await Promise.all(names.map((name) => cluster.publish(name, { who: () => name })));
    for (const name of names) {
      assert.deepEqual(
        (await cluster.findAll(name)).map((service) => service.name),
        [name],
      );
      assert.equal(await (await cluster.find(name)).object.who(), name);
    }
  });

  test('two environments do not see each other', async (t) => {
    const [one, other] = [await joined(t, settingsFor(engine)), await joined(t, settingsFor(engine))];
    await one.publish('a', {}, UNIQUE);
    assert.deepEqual(await other.services(), []);
    await assert.rejects(other.find('a', { timeout: 50 }), { code: 'ERR_TIMEOUT', message: /in the environment/ });
    await other.publish('a', {}, UNIQUE);
  });

  test('bad input is refused, and publishes nothing', async (t) => {
    const settings = settingsFor(engine);
    const cluster = await joined(t, settings);
    const port = portOf(await plainServer(t, () => {}));
    const mistakes = [
      ['', {}],
      [7, {}],
      ['x'.repeat(201), {}],
      ['a', 7],
      ['a', {}, { uri: 'x' }],
      ['a', {}, { port }],
    ];
    for (const args of mistakes) await assert.rejects(cluster.publish(...args), { code: 'ERR_INVALID_OPTION' });
    const secretless = await joined(t, { ...settings, secret: undefined });
    await assert.rejects(secretless.publish('a', {}), /needs the option "secret"/);
    assert.deepEqual(await secretless.services(), []);
  });

  for (const [what, start, end] of [
    ['worker that is killed', spawn, (worker) => process.kill(worker.pid, 'SIGKILL')],
    ['pool that is shut down', pool, (workers) => workers.shutdown()],
  ]) {
    test(`the publication of a ${what} goes`, async (t) => {
      const cluster = await joined(t, settingsFor(engine));
      const source = await start(() => ({ one: () => 1 }));
      defer(t, () => source.shutdown());
      await cluster.publish('a', source.object);
      assert.equal(await (await cluster.find('a')).object.one(), 1);
      await end(source);
      await listed(cluster, [], 10_000);
    });
  }

  test('a unique name excludes all others, both ways, until it is closed', async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    const holder = await cluster.publish('a', {}, UNIQUE);
    await assert.rejects(cluster.publish('a', {}, UNIQUE), { ...TAKEN, message: new RegExp(`process ${process.pid}`) });
    await assert.rejects(cluster.publish('a', {}), TAKEN);
    assert.deepEqual(
      (await cluster.services()).map(({ id }) => id),
      [holder.id],
    );
    await holder.close();
    await cluster.publish('a', {});
    await assert.rejects(cluster.publish('a', {}, UNIQUE), TAKEN);
  });

  test('of many that ask for a unique name at once, one gets it', async (t) => {
    const settings = settingsFor(engine);
    const clusters = await Promise.all(Array.from({ length: 5 }, () => joined(t, settings)));
    const outcomes = await Promise.allSettled(clusters.map((cluster) => cluster.publish('a', {}, UNIQUE)));
    assert.deepEqual(outcomes.map(({ reason }) => reason?.code ?? 'won').sort(), [...Array(4).fill(TAKEN.code), 'won']);
  });

  test('the unique name of a killed process is free while its entry is still listed', async (t) => {
    const settings = settingsFor(engine);
    const cluster = await joined(t, settings);
    await (await provider(t, settings, 'a', UNIQUE)).kill();
    assert.equal((await cluster.findAll('a')).length, 1);
    await cluster.publish('a', {}, UNIQUE);
    assert.deepEqual(
      (await cluster.findAll('a')).map(({ pid }) => pid),
      [process.pid],
    );
  });

  test('a holder that was cut off and replaced closes when it is back, and its clients move', async (t) => {
    const settings = settingsFor(engine);
    const link = await proxyTo(t, engine.nodes[0]);
    const old = await provider(t, { ...settings, ...link.settings }, 'a', UNIQUE);
    const cluster = await joined(t, settings);
    const { object } = await cluster.find('a');
    link.cut();
    await cluster.publish('a', { pid: () => process.pid }, UNIQUE);
    assert.equal(await object.pid(), old.pid);
    link.heal();
    await old.run(() => globalThis.publication.wait());
    await listed(cluster, [process.pid]);
    assert.equal(await object.pid(), process.pid);
  });
});
