// No accepted job is lost or made twice, whatever the engine refuses, forgets or has no room for.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, ownEngine, sharedEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { inspect, NAME, openQueue, runLog } from './queue-support.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const codeOf = (error) => error.code;

/** Submits until the queue refuses with `code`, and gives the jobs that it took. */
async function fill(submit, code) {
  for (const jobs = []; ; ) {
    const job = await submit(jobs.length).catch((error) => assert.equal(error.code, code, error.message));
    if (!job) return jobs;
    jobs.push(job);
  }
}

async function failedJob(queue, work, log, ...more) {
  const { runner } = await work();
  const job = await queue.submit('flaky', [log.path, 2, ...more]);
  await assert.rejects(job.result(), { message: 'not yet' });
  await runner.close();
  return job;
}

const drained = (queue) =>
  until(() => queue.counts().then(({ waiting, running }) => waiting + running === 0), 'the queue to drain', 60_000);

for (const nodes of [1, 3]) {
  describe(`on ${nodes} nodes`, { ...NEEDS_NATS, concurrency: 2, timeout: 240_000 }, () => {
    const engine = sharedEngine({ nodes });

    test('maxBytes evicts no job, whatever room the last one leaves', async (t) => {
      const { cluster } = await openQueue(t, engine);
      for (const size of range(5).map((n) => 30 * n)) {
        const queue = cluster.queue(`q${size}`, { maxBytes: 3000 + size });
        const jobs = await fill((n) => queue.submit('echo', ['x'.repeat(size + (n % 3) * 20)]), 'ERR_QUEUE_FULL');
        assert.ok(jobs.length > 3);
        assert.equal((await queue.counts()).waiting, jobs.length);
      }
    });

    test('a job that is due, or is retried, while the queue is full runs once there is room', async (t) => {
      const { queue, work } = await openQueue(t, engine, { maxBytes: 8192 });
      const [log, text] = [runLog(t), 'x'.repeat(1000)];
      const failed = await failedJob(queue, work, log, text);
      const others = await fill(() => queue.submit('echo', ['z'.repeat(500)]), 'ERR_QUEUE_FULL');
      const delayed = await queue.submit('echo', [text], { delay: 1 });
      await until(async () => (await delayed.status()) === 'waiting', 'it to be due');
      await queue.counts();
      assert.deepEqual([await failed.retry().catch(codeOf), await failed.status()], ['ERR_QUEUE_FULL', 'failed']);
      for (const job of others) await job.cancel();
      // Their claims and outcomes outgrow the room that was set aside at first.
      for (const n of range(60)) await (await queue.submit('echo', [], { id: `id${n}` })).cancel();
      assert.equal(await failed.retry(), true);
      await work();
      assert.deepEqual([await delayed.result(), await failed.result()], [text, 'at last']);
    });

    test('submits of one id at once make one job, with or without a delay', async (t) => {
      const { queue, settings } = await openQueue(t, engine);
      const other = (await joined(t, settings)).queue(NAME);
      const both = (id) => [queue.submit('echo', [], { id }), other.submit('echo', [], { id, delay: 1e9 })];
      await Promise.all(range(30).flatMap((n) => [...both(`id${n}`), ...both(`id${n}`)]));
      const { waiting, delayed } = await queue.counts();
      assert.equal(waiting + delayed, 30);
    });

    test('of several retries at once one is true, even if the job fails again at once', async (t) => {
      const { queue, settings, work } = await openQueue(t, engine);
      const [log, other] = [runLog(t), (await joined(t, settings)).queue(NAME)];
      await work();
      const job = await queue.submit('fail', [log.path, 'run']);
      for (const round of range(5)) {
        await assert.rejects(job.result(), { code: 'E_STOCK' });
        assert.equal(log.runs().length, round + 1);
        const answers = await Promise.all([job, job, other.job(job.id)].map((each) => each.retry()));
        assert.deepEqual(answers.sort(), [false, false, true]);
      }
    });

    test('a store that outcomes have filled drains, and says which results it has dropped', async (t) => {
      const small = await ownEngine(t, { nodes, limits: 'max_file_store: 300000' });
      const { queue, work } = await openQueue(t, small, { maxBytes: 20_000, timeout: 60_000 });
      const jobs = [];
      for (const _ of range(45)) jobs.push(await queue.submit('bytes', [10_000]));
      await work();
      await drained(queue);
      const results = await Promise.all(jobs.map((job) => job.result().then(({ length }) => length, codeOf)));
      assert.deepEqual(new Set(results), new Set(['ERR_STORAGE', 10_000]));
      assert.ok(results.filter((each) => each === 10_000).length > 10, String(results));
      assert.deepEqual(new Set(await Promise.all(jobs.map((job) => job.status()))), new Set(['done']));
    });

    test('a store that jobs have filled drains, and keeps every result', async (t) => {
      // A node that passes its own limit stalls its cluster, so there the limit is the account's.
      const config = 'accounts { A { jetstream { max_file: 3000000 }, users: [{ user: a, password: p }] } }';
      const setUp =
        nodes > 1 ? { config, credentials: { user: 'a', pass: 'p' } } : { limits: 'max_file_store: 1000000' };
      const small = await ownEngine(t, { nodes, ...setUp });
      const { queue, work } = await openQueue(t, small, { nats: setUp.credentials, timeout: 60_000 });
      const jobs = await fill((n) => queue.submit('square', [n, 0, Buffer.alloc(90_000)]), 'ERR_STORAGE');
      await work();
      await drained(queue);
      assert.deepEqual(
        await Promise.all(jobs.map((job) => job.result())),
        jobs.map((_, n) => n * n),
      );
    });
  });
}

describe('on an engine that fails', { ...NEEDS_NATS, concurrency: 2, timeout: 120_000 }, () => {
  test('a crash just after retry() and cancel() undoes neither', async (t) => {
    const engine = await ownEngine(t);
    const { queue, work } = await openQueue(t, engine);
    const { runner } = await work();
    const logs = range(5).map(() => runLog(t));
    const [cancelled, ...jobs] = await Promise.all(logs.map(({ path }) => queue.submit('flaky', [path, 2])));
    for (const job of [cancelled, ...jobs]) await assert.rejects(job.result(), { message: 'not yet' });
    await runner.close();
    for (const job of jobs) assert.equal(await job.retry(), true);
    await cancelled.cancel();
    await engine.nodes[0].restart();
    for (const job of jobs) assert.notEqual(await job.status(), 'failed');
    await work();
    for (const job of jobs) assert.equal(await job.result(), 'at last');
    await drained(queue);
    for await (const { id } of queue.failed()) assert.fail(`${id} is listed`);
    assert.deepEqual([await cancelled.status(), logs[0].runs().length], ['cancelled', 1]);
  });

  test('the claim of a submitter that has died only delays the next', async (t) => {
    const { queue, settings } = await openQueue(t, await ownEngine(t));
    await queue.submit('echo');
    const { nats, manager } = await inspect(t, settings);
    const claims = nats.subscribe('forkline1.*.*');
    await nats.flush();
    await (await queue.submit('echo', [], { id: 'first' })).cancel();
    for await (const { subject, data } of claims) {
      if (!subject.includes('.claim-')) continue;
      await manager.streams.purge(await manager.streams.find(subject));
      await nats.request(subject, data);
      break;
    }
    assert.equal(await (await queue.submit('echo', [], { id: 'first' })).status(), 'waiting');
  });
});
