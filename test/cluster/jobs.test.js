import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { describe, test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { joined, NEEDS_NATS, sharedEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { inspect, NAME, openQueue, runLog } from './queue-support.js';

const NONE = { waiting: 0, delayed: 0, running: 0, failed: 0 };
const STOCK = { name: 'RangeError', message: 'out of stock', code: 'E_STOCK' };

/** A job leaves the queue just after its outcome is stored. */
function counted(queue, counts) {
  let last;
  const look = async () => isDeepStrictEqual((last = await queue.counts()), { ...NONE, ...counts });
  return until(look, () => `${JSON.stringify(counts)}, not ${JSON.stringify(last)}`);
}

async function listed(queue) {
  const jobs = [];
  for await (const job of queue.failed()) jobs.push(job);
  return jobs;
}

for (const nodes of [1, 3]) {
  describe(`submitted jobs, on ${nodes} nodes`, { ...NEEDS_NATS, concurrency: 2, timeout: 240_000 }, () => {
    const engine = sharedEngine({ nodes });
    const open = (t, options) => openQueue(t, engine, { timeout: 60_000, ...options });

    test('a job goes from waiting to done, and any process reads its result', async (t) => {
      const { cluster, queue, settings, work } = await open(t);
      const log = runLog(t);
      assert.deepEqual([await queue.counts(), await queue.job('none').status()], [NONE, 'unknown']);
      const submitted = queue.submit('hold', [log.path, 'job']);
      await cluster.close();
      const later = await joined(t, settings);
      const job = later.queue(NAME).job((await submitted).id);
      assert.deepEqual([await job.status(), await later.queue(NAME).counts()], ['waiting', { ...NONE, waiting: 1 }]);
      await assert.rejects(job.result({ timeout: 20 }), { code: 'ERR_TIMEOUT' });
      await assert.rejects(job.result({ signal: AbortSignal.timeout(20) }), { name: 'TimeoutError' });
      await assert.rejects(later.queue(NAME).job('none').result(), { code: 'ERR_NO_SUCH_JOB' });
      await work({}, later);
      await log.reaches(1);
      await counted(later.queue(NAME), { running: 1 });
      assert.equal(await job.status(), 'running');
      log.open();
      assert.deepEqual([await job.result(), await job.status()], [process.pid, 'done']);
      assert.deepEqual([await job.cancel(), await job.retry(), await job.result()], [false, false, process.pid]);
      await counted(later.queue(NAME), {});
    });

    test('an id that is waiting or kept adds nothing, and is free once it is no longer kept', async (t) => {
      const { queue, settings, work } = await open(t);
      const log = runLog(t);
      const other = await joined(t, settings);
      const submit = (through, name) => through.submit('note', [log.path, name], { id: 'order 7.*' });
      const [job] = await Promise.all(
        [queue, other.queue(NAME), queue, queue].map((through) => submit(through, 'first')),
      );
      assert.deepEqual(await queue.counts(), { ...NONE, waiting: 1 });
      await work();
      await job.result();
      await submit(queue, 'second');
      await counted(queue, {});
      await submit(other.queue(NAME, { keep: 100 }), 'third').then(({ id }) => assert.equal(id, 'order 7.*'));
      await until(async () => (await job.status()) === 'unknown', 'the outcome to expire');
      await submit(queue, 'last');
      await until(() => log.runs().includes('last'), 'the last run');
      assert.deepEqual(
        log.runs().filter((name) => name !== 'third'),
        ['first', 'last'],
      );
    });

    test('a delayed job does not run early, and waits once it is due', async (t) => {
      const { queue, work } = await open(t);
      const log = runLog(t);
      const far = await queue.submit('echo', [], { delay: 40 * 86_400_000 });
      await queue.submit('echo', [], { delay: 1 });
      await counted(queue, { delayed: 1, waiting: 1 });
      await work();
      const start = Date.now();
      await (await queue.submit('flaky', [log.path, 1], { delay: 700 })).result();
      assert.ok(log.runs()[0] >= start + 700);
      assert.deepEqual([await far.status(), await far.cancel(), await far.status()], ['delayed', true, 'cancelled']);
      await counted(queue, {});
    });

    test('retries pause ever longer, and a failure is kept until it is retried or cancelled', async (t) => {
      const { queue, work } = await open(t);
      const [log, other] = [runLog(t), runLog(t)];
      const heard = [];
      const hear = ({ id, method, error, willRetry }) =>
        id === `flaky ${nodes}` && heard.push([method, error.message, willRetry]);
      subscribe('forkline:job-failed', hear);
      t.after(() => unsubscribe('forkline:job-failed', hear));
      await work();
      const job = await queue.submit('flaky', [log.path, 5], { retries: 2, backoff: 200, id: `flaky ${nodes}` });
      await assert.rejects(job.result(), { message: 'not yet' });
      const times = log.runs().map(Number);
      assert.deepEqual([times.length, times[1] - times[0] >= 200, times[2] - times[1] >= 400], [3, true, true]);
      assert.deepEqual(
        heard,
        [true, true, false].map((willRetry) => ['flaky', 'not yet', willRetry]),
      );

      const hopeless = await queue.submit('fail', [other.path, 'x'.repeat(1_040_000)]);
      await assert.rejects(hopeless.result(), STOCK);
      await counted(queue, { failed: 2 });
      const [first, second] = await listed(queue);
      assert.deepEqual(
        [first.id, first.method, first.args, second.args[1].length],
        [job.id, 'flaky', [log.path, 5], 1_040_000],
      );
      assert.equal(second.error.code, 'E_STOCK');
      assert.deepEqual([await first.retry(), await job.result(), await second.cancel()], [true, 'at last', true]);
      await assert.rejects(hopeless.result(), { code: 'ERR_CANCELLED' });
      await counted(queue, {});
      assert.deepEqual([log.runs().length, await listed(queue)], [5, []]);
    });

    test('a failure outlasts keep, and so does one that killed its workers or cannot travel', async (t) => {
      const { queue, settings, work } = await open(t, { keep: 100, attempts: 2 });
      const log = runLog(t);
      await work();
      const jobs = await Promise.all([
        queue.submit('crash', [log.path, 'x']),
        queue.submit('counter'),
        queue.submit('nothing'),
      ]);
      await counted(queue, { failed: 3 });
      const { manager, config } = await inspect(t, settings);
      const isOutcomes = ({ config }) => config.description === JSON.stringify({ env: settings.env, outcomes: NAME });
      await until(async () => (await manager.streams.list().next()).find(isOutcomes).state.messages === 0, config.name);
      const codes = await Promise.all(jobs.map((job) => job.result().catch((error) => error.code)));
      assert.deepEqual(codes, ['ERR_WORKER_EXITED', 'ERR_UNSENDABLE', 'ERR_NO_SUCH_MEMBER']);
      assert.deepEqual([await jobs[0].status(), log.runs().length], ['failed', 2]);
    });

    test('a cancelled job never runs, or is aborted though it spins', async (t) => {
      const { queue, work } = await open(t);
      const log = runLog(t);
      const waiting = await queue.submit('note', [log.path, 'cancelled']);
      const running = await queue.submit('spin', [log.path]);
      const outcome = running.result().catch((error) => error.code);
      assert.deepEqual([await waiting.cancel(), await queue.counts()], [true, { ...NONE, waiting: 1 }]);
      await work();
      await log.reaches(1);
      assert.deepEqual([await running.cancel(), await outcome], [true, 'ERR_CANCELLED']);
      assert.equal(await (await queue.submit('square', [3])).result(), 9);
      assert.deepEqual(
        [log.runs(), await waiting.status(), await queue.job('none').cancel()],
        [['spin'], 'cancelled', false],
      );
    });

    test('past maxBytes a job of either kind is refused, until there is room', async (t) => {
      const { queue, jobs, work } = await open(t, { maxBytes: 250_000 });
      const bytes = Buffer.alloc(100_000);
      const [job] = [await queue.submit('echo', [bytes]), await queue.submit('echo', [bytes])];
      await assert.rejects(queue.submit('echo', [bytes]), { code: 'ERR_QUEUE_FULL', message: /maxBytes/ });
      await assert.rejects(jobs.echo(bytes), { code: 'ERR_QUEUE_FULL' });
      await work();
      assert.deepEqual(await job.result(), bytes);
      await counted(queue, {});
      assert.deepEqual(await jobs.echo(bytes), bytes);
    });

    test('a lower maxBytes drops none of the backlog, and closing waits for a cancel', async (t) => {
      const { cluster, queue, settings } = await open(t);
      const bytes = Buffer.alloc(1000);
      const [job] = await Promise.all(
        [0, 1e9].flatMap((delay) => Array.from({ length: 10 }, () => queue.submit('echo', [bytes], { delay }))),
      );
      const bounded = (await joined(t, settings)).queue(NAME, { maxBytes: 5000 });
      for (const delay of [0, 1e9])
        await assert.rejects(bounded.submit('echo', [bytes], { delay }), { code: 'ERR_QUEUE_FULL' });
      assert.equal((await Promise.all([job.cancel(), cluster.close()]))[0], true);
      assert.deepEqual(await bounded.counts(), { ...NONE, waiting: 9, delayed: 10 });
    });

    test('bad input is refused, and adds nothing', async (t) => {
      const { queue, cluster } = await open(t);
      for (const args of [
        [7],
        ['echo', 'text'],
        ['echo', [], { delay: -1 }],
        ['echo', [], { id: '' }],
        ['echo', [], { retry: 1 }],
      ])
        await assert.rejects(queue.submit(...args), { code: 'ERR_INVALID_OPTION' });
      await assert.rejects(queue.submit('echo', [() => {}]), { code: 'ERR_UNSENDABLE' });
      await assert.rejects(queue.submit('echo', [Buffer.alloc(2 ** 20)]), { code: 'ERR_LIMIT' });
      assert.throws(() => queue.job(7), { code: 'ERR_INVALID_OPTION' });
      assert.throws(() => cluster.queue(NAME, { keep: 0 }), { code: 'ERR_INVALID_OPTION' });
      assert.deepEqual(await queue.counts(), NONE);
      const waited = assert.rejects((await queue.submit('echo')).result(), { code: 'ERR_SHUT_DOWN' });
      await Promise.all([cluster.close(), waited]);
      await assert.rejects(queue.submit('echo'), { code: 'ERR_SHUT_DOWN' });
    });
  });
}
