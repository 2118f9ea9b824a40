import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, settingsFor, sharedEngine } from '../../support/nats.js';
import { listed, provider } from './support.js';

describe('find', { ...NEEDS_NATS, concurrency: true }, () => {
  const engine = sharedEngine();

  async function twoInstances(t) {
    const settings = settingsFor(engine);
    const machines = await Promise.all([provider(t, settings, 'a'), provider(t, settings, 'a')]);
    const cluster = await joined(t, settings);
    const { object } = await cluster.find('a');
    const [used, spare] = (await object.pid()) === machines[0].pid ? machines : machines.toReversed();
    return { cluster, object, used, spare };
  }

  test('callbacks and streams work, and after SIGKILL the client moves and the instance leaves the list', async (t) => {
    const { cluster, object, used, spare } = await twoInstances(t);
    assert.equal(await object.hold((pid) => -pid), -used.pid);
    const items = [];
    for await (const item of await object.count(3)) items.push(item);
    assert.deepEqual(items, [1, 2, 3]);

    const callers = [];
    const underWay = object.hold((pid) => callers.push(pid) && used.kill());
    await assert.rejects(underWay, { code: 'ERR_DISCONNECTED' });
    const gone = listed(cluster, [spare.pid], 10_000);
    assert.equal(await object.pid(), spare.pid);
    await gone;
    assert.deepEqual(callers, [used.pid], 'the call was sent again');
  });

  test('an instance that goes silent is given up, and is listed again when it wakes', async (t) => {
    const { cluster, object, used, spare } = await twoInstances(t);
    used.freeze();
    await assert.rejects(object.pid(), { code: 'ERR_DISCONNECTED', message: /gone silent/ });
    assert.equal(await object.pid(), spare.pid);
    used.thaw();
    await listed(cluster, [used.pid, spare.pid]);
  });

  test('a heartbeat gives up a silent instance', async (t) => {
    const settings = settingsFor(engine);
    const machine = await provider(t, settings, 'a');
    const { object } = await (await joined(t, settings)).find('a', { heartbeat: { interval: 50, timeout: 1000 } });
    machine.freeze();
    await assert.rejects(object.pid(), { code: 'ERR_DISCONNECTED', message: /heartbeat/ });
  });

  test('an instance on this machine is preferred', async (t) => {
    const settings = settingsFor(engine);
    const hosts = ['127.0.0.1', 'localhost'];
    const clusters = await Promise.all(hosts.map((host) => joined(t, { ...settings, host })));
    for (const cluster of clusters) await cluster.publish('a', { host: () => cluster.host });
    for (let round = 0; round < 10; round++) {
      for (const cluster of clusters) assert.equal(await (await cluster.find('a')).object.host(), cluster.host);
    }
  });

  test('a wrong secret is refused', async (t) => {
    const settings = settingsFor(engine);
    await (await joined(t, settings)).publish('a', {});
    const stranger = await joined(t, { ...settings, secret: `not ${settings.secret}` });
    await assert.rejects(stranger.find('a', { timeout: Infinity }), { code: 'ERR_DENIED' });
  });

  test('it waits for an instance, at first and after the last has gone', async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    const finding = cluster.find('a');
    const first = await cluster.publish('a', { which: () => 1 });
    const [patient, hasty] = [await finding, await cluster.find('a', { timeout: 50 })];
    await first.close();
    await cluster.services();
    await assert.rejects(hasty.object.which(), { code: 'ERR_DISCONNECTED', message: /No instance of "a"/ });
    const waiting = patient.object.which();
    await cluster.publish('a', { which: () => 2 });
    assert.deepEqual([await waiting, await hasty.object.which()], [2, 2]);
  });

  test('a signal or close() ends the wait', async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    await assert.rejects(cluster.find('a', { timeout: Infinity, signal: AbortSignal.timeout(50) }), {
      name: 'TimeoutError',
    });
    await Promise.all([
      assert.rejects(cluster.find('a', { timeout: Infinity }), { code: 'ERR_SHUT_DOWN' }),
      cluster.close(),
    ]);
  });

  test('watchServices gives what is up and then each change, until the cluster closes', async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    const first = await cluster.publish('first', {});
    const events = cluster.watchServices();
    const next = () => events.next().then(({ value }) => value && `${value.service.name} ${value.event}`);
    assert.equal(await next(), 'first up');
    await first.close();
    assert.equal(await next(), 'first down');
    await cluster.publish('second', {});
    assert.equal(await next(), 'second up');
    await assert.rejects(cluster.watchServices({ signal: AbortSignal.abort(new Error('enough')) }).next(), /enough/);
    assert.equal((await Promise.all([next(), cluster.close()]))[0], undefined);
  });
});
