// Large jobs and results over slow links, and through a leaf node.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from '../../scripts/nats-server.js';
import { defer } from '../support/defer.js';
import { joined, NEEDS_NATS, ownEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { NAME, openQueue } from './queue-support.js';

const SIZE = 900_000;
const range = (length) => Array.from({ length }, (_, n) => n);

/** A relay to a port, which counts its connections and bytes. */
async function linkTo(t, port, bytesPerMs) {
  const link = { connections: 0, bytes: 0 };
  const carry = (from, to) => {
    from.on('error', () => {}).on('close', () => to.destroy());
    from.on('data', (chunk) => {
      link.bytes += chunk.length;
      to.write(chunk);
      from.pause();
      void sleep(chunk.length / bytesPerMs).then(() => from.resume());
    });
  };
  const relay = createServer({ noDelay: true }, (near) => {
    link.connections++;
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    carry(near, far);
    carry(far, near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  defer(t, () => relay.close());
  return Object.assign(link, { url: `nats://127.0.0.1:${relay.address().port}` });
}

describe('links', { ...NEEDS_NATS, concurrency: 2, timeout: 180_000 }, () => {
  const behind = async (t, bytesPerMs) => {
    const engine = await ownEngine(t);
    const { queue, settings, work } = await openQueue(t, engine);
    await work();
    const link = await linkTo(t, engine.nodes[0].port, bytesPerMs);
    return { queue, link, slow: (await joined(t, { ...settings, servers: [link.url] })).queue(NAME) };
  };

  test('on a slow link, large jobs are sent once and the connection holds', async (t) => {
    const { link, slow } = await behind(t, 12_500);
    await Promise.all(range(80).map(() => slow.object.square(2, 0, Buffer.alloc(SIZE))));
    assert.deepEqual([link.connections, Math.round(link.bytes / SIZE / 80)], [1, 1]);
  });

  for (const [count, bytesPerMs] of [
    [40, 12_500],
    [3, 600],
  ]) {
    test(`${count} large results come once over ${(bytesPerMs * 8) / 1000} Mbit/s, and the connection holds`, async (t) => {
      const { queue, link, slow } = await behind(t, bytesPerMs);
      const jobs = await Promise.all(range(count).map(() => queue.submit('bytes', [SIZE])));
      await jobs.at(-1).result();
      for (const { length } of await Promise.all(jobs.map(({ id }) => slow.job(id).result())))
        assert.equal(length, SIZE);
      assert.equal(link.connections, 1);
      assert.ok(link.bytes < 1.5 * SIZE * count, `${link.bytes} bytes`);
    });
  }

  test('large results, jobs, failures and states are read through a leaf node, whose link holds', async (t) => {
    const [port] = await freePorts(1);
    const hub = await ownEngine(t, { limits: 'domain: hub', config: `leafnodes { listen: "127.0.0.1:${port}" }` });
    const link = await linkTo(t, port, Infinity);
    const config = `server_name: leaf\ndefault_js_domain: { "$G": hub }\nleafnodes { remotes: [{ url: "${link.url}" }] }`;
    const leaf = await ownEngine(t, { jetstream: false, config });
    const { cluster, settings, work } = await openQueue(t, hub);
    const far = await until(
      () => joined(t, { ...settings, servers: leaf.servers, replicas: 1 }).catch(() => {}),
      'a link',
    );
    const queue = far.queue(NAME);
    const [large, failing] = [
      await queue.submit('bytes', [1_040_000]),
      await queue.submit('invert', [0, Buffer.alloc(SIZE)]),
    ];
    assert.deepEqual([await failing.status(), await queue.job('other').status()], ['waiting', 'unknown']);
    await work({}, far);
    assert.equal((await large.result()).length, 1_040_000);
    await assert.rejects(failing.result(), { message: 'zero' });
    assert.equal((await queue.failed().next()).value.args[1].length, SIZE);

    const keep = (_, bytes) => bytes;
    await (await cluster.replicate('state', null, keep)).submit(Buffer.alloc(SIZE));
    assert.equal((await far.replicate('state', null, keep)).state.length, SIZE);
    assert.equal(link.connections, 1);
  });
});
