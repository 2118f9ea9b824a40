// Engines as operators and hosted NATS set them up.
import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, ownEngine } from '../support/nats.js';
import { kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { NAME, openQueue, runLog } from './queue-support.js';

const USER = { user: 'a', pass: 'p' };
const account = (limits) => ({
  config: `accounts { A { jetstream { ${limits} }, users: [{ user: a, password: p }] } }`,
  credentials: USER,
});
const limited = (permissions) => ({
  config: `authorization { users: [{ user: a, password: p }, { user: b, password: p, permissions ${JSON.stringify(permissions)} }] }`,
  credentials: USER,
});
const SET_UPS = {
  'few pending acknowledgements': { limits: 'limits { max_ack_pending: 2 }' },
  'small batches': { limits: 'limits { max_request_batch: 2 }' },
  "an account's pending acknowledgements": account('max_ack_pending: 1000'),
  'an account that demands sizes': account('max_bytes_required: true, max_file: 64MB, disk_max_stream_bytes: 2MB'),
  'sizes, on a small server': { ...account('max_bytes_required: true'), limits: 'max_file_store: 100MB' },
  'a lone node that takes leaf nodes': { config: 'leafnodes { listen: "127.0.0.1:-1" }' },
  'a short window for duplicates': { limits: 'limits { duplicate_window: "1s" }' },
  'a domain': { limits: 'domain: hub' },
};

describe("operators' set-ups", { ...NEEDS_NATS, concurrency: 3, timeout: 180_000 }, () => {
  const open = async (t, setUp, options) => {
    const engine = await ownEngine(t, setUp);
    const opened = await openQueue(t, engine, { nats: setUp.credentials, ...options });
    return { ...opened, engine, asB: () => joined(t, { ...opened.settings, nats: { user: 'b', pass: 'p' } }) };
  };

  for (const [name, setUp] of Object.entries(SET_UPS)) {
    test(`everything works with ${name}`, async (t) => {
      const { cluster, queue, jobs, work } = await open(t, setUp);
      await work({ concurrency: 4 });
      // These two must not keep a third from its turn.
      for (const _ of [1, 2]) await queue.submit('echo', [], { delay: 1e9 });
      const [delayed, failing] = [await queue.submit('square', [3], { delay: 1 }), await queue.submit('invert', [0])];
      assert.deepEqual([await jobs.square(2), await delayed.result()], [4, 9]);
      await assert.rejects(failing.result(), { message: 'zero' });
      await cluster.publish('service', {});
      await (await cluster.group('group')).send(1);
    });
  }

  test('a full store refuses a job at once, and says so', async (t) => {
    const { queue } = await open(t, { limits: 'max_file_store: 2MB' }, { timeout: 170_000 });
    const first = await queue.submit('echo', [Buffer.alloc(500_000)]);
    const fill = async () => {
      for (let count = 0; count < 100; count++) await queue.submit('echo', [Buffer.alloc(200_000)]);
    };
    await assert.rejects(fill(), { code: 'ERR_STORAGE', message: /storage is full/ });
    assert.deepEqual([await first.cancel(), await first.status()], [true, 'cancelled']);
  });

  test('outcomes and failures outgrow the size that was picked for them', async (t) => {
    const { queue, work } = await open(t, account('max_bytes_required: true, max_file: 4MB'));
    await work();
    for (let count = 0; count < 8; count++) {
      assert.equal((await (await queue.submit('bytes', [50_000])).result()).length, 50_000);
      await assert.rejects((await queue.submit('invert', [0, Buffer.alloc(50_000)])).result(), { message: 'zero' });
    }
  });

  test('bounds are set again on an engine that has lost its data', async (t) => {
    const { engine, queue, settings, work } = await open(t, {}, { maxBytes: 3000 });
    await queue.submit('echo');
    await engine.nodes[0].kill();
    rmSync(engine.nodes[0].store, { recursive: true });
    await engine.nodes[0].start();
    await work({}, await joined(t, settings));
    await queue.counts();
    await assert.rejects(queue.submit('echo', [Buffer.alloc(9000)]), { code: 'ERR_QUEUE_FULL' });
  });

  test('a burst of large jobs waits for an engine that sheds load', async (t) => {
    const { queue } = await open(t, {});
    const bytes = Buffer.alloc(1e6);
    await Promise.all(Array.from({ length: 150 }, () => queue.submit('echo', [bytes])));
    assert.equal((await queue.counts()).waiting, 150);
  });

  test('the subjects that the manual lists for each role are enough', async (t) => {
    const manual = readFileSync(new URL('../../docs/cluster.md', import.meta.url), 'utf8');
    const [publish, subscribe] = /^\| Any role .*/m
      .exec(manual)[0]
      .split('|')
      .slice(2, 4)
      .map((cell) => [...cell.matchAll(/`(.+?)`/g)].map(([, subject]) => subject));
    const { asB, work } = await open(t, limited({ publish, subscribe }));
    const cluster = await asB();
    await work({}, cluster);
    const queue = cluster.queue(NAME);
    assert.deepEqual(
      [await queue.object.square(2), await (await queue.submit('square', [3], { delay: 1 })).result()],
      [4, 9],
    );
    await cluster.publish('service', {});
    await (await cluster.group('group')).send(1);
  });

  for (const denied of ['forkline1.>', '$JS.API.CONSUMER.MSG.NEXT.>', '$JS.ACK.>', '$JS.API.STREAM.CREATE.>']) {
    test(`a user who may not publish to ${denied} is told so at once`, async (t) => {
      const { asB, work } = await open(t, limited({ publish: { deny: [denied] } }), { timeout: 170_000 });
      const cluster = await asB();
      const attempt = denied.startsWith('$') ? work({}, cluster) : cluster.queue(NAME).object.echo();
      await assert.rejects(attempt, { code: 'ERR_DENIED', message: /Permissions Violation/ });
    });
  }

  test('a job whose machine may not answer runs once, and its caller is told why', async (t) => {
    const { jobs, asB, work } = await open(t, limited({ publish: ['$JS.>', 'forkline1.>'] }));
    const log = runLog(t);
    await work({}, await asB());
    await assert.rejects(jobs.note(log.path, 'charged'), { code: 'ERR_DENIED', message: /has run.*_INBOX/ });
    assert.deepEqual(log.runs(), ['charged']);
  });

  test('a rotated token ends the work and the calls with its cause, unless the client has the new one', async (t) => {
    const credentials = { token: 'old' };
    const { engine, settings, cluster, jobs, work } = await open(t, {
      config: 'authorization { token: old }',
      credentials,
    });
    const { tokenAuthenticator } = await import('@nats-io/transport-node');
    let token = 'old';
    const current = await joined(t, { ...settings, nats: { authenticator: tokenAuthenticator(() => token) } });
    const { runner } = await work();
    const waiting = cluster.queue('idle').object.echo();
    const told = assert.rejects(waiting, { code: 'ERR_SHUT_DOWN', message: /credentials/ });
    await until(async () => (await current.queue('idle').counts()).waiting === 1, 'the job');
    const [{ store, pid }] = engine.nodes;
    writeFileSync(`${store}.conf`, readFileSync(`${store}.conf`, 'utf8').replace('token: old', 'token: new'));
    token = 'new';
    kill(pid, 'SIGHUP');
    await Promise.all([told, runner.wait()]);
    await assert.rejects(jobs.echo(), { message: /credentials/ });
    assert.equal((await current.queue('idle').counts()).waiting, 1);
  });
});
