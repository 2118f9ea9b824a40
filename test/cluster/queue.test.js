import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ref, withOptions } from 'forkline';
import { joined, NEEDS_NATS, sharedEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { inspect, NAME, openQueue, runLog } from './queue-support.js';

describe('a queue', NEEDS_NATS, () => {
  const engine = sharedEngine();

  test('a job waits for the first worker, and leaves nothing stored', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const value = { when: new Date(5), sizes: new Map([[1n, -0]]), data: Buffer.alloc(100_000, 7) };
    const result = jobs.echo(value);
    const stream = await inspect(t, settings);
    await stream.holds(1);
    await work();
    assert.deepEqual(await result, value);
    await stream.holds(0);
  });

  test('a machine takes no more than its pool has room for', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    const results = Array.from({ length: 10 }, (_, n) => jobs.hold(log.path, n));
    const stream = await inspect(t, settings);
    await stream.holds(10);
    const first = await work({ size: 2, concurrency: 2 });
    await log.reaches(4);
    await work();
    await log.reaches(5);
    const { num_ack_pending: taken, num_pending: left } = await stream.consumer();
    assert.deepEqual([taken, left, first.workers.stats().queued], [5, 5, 0]);
    log.open();
    await Promise.all(results);
    assert.deepEqual(log.runs().sort(), [...'0123456789']);
  });

  test("a job whose room the pool's own caller has taken waits, whatever maxQueue is", async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    const { workers } = await work({ maxQueue: 0 });
    const stream = await inspect(t, settings);
    await stream.asked();
    const local = workers.object.hold(log.path, 'local');
    const result = jobs.square(3);
    await log.reaches(1);
    await stream.holds(1);
    log.open();
    assert.deepEqual(await Promise.all([result, local]), [9, process.pid]);
  });

  test("a method's own error goes to the caller, and is not retried", async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    await work();
    await assert.rejects(jobs.fail(log.path, 'once'), { name: 'RangeError', code: 'E_STOCK', stack: /queue-jobs\.js/ });
    await assert.rejects(jobs.missing(), { code: 'ERR_NO_SUCH_MEMBER' });
    await (await inspect(t, settings)).holds(0);
    assert.deepEqual(log.runs(), ['once']);
  });

  test('a value over the limit fails its own call only', async (t) => {
    const { jobs, work } = await openQueue(t, engine);
    await work();
    const refusal = (what) => ({
      code: 'ERR_LIMIT',
      message: new RegExp(`^The ${what} takes .* 1044480.*max_payload`),
    });
    await assert.rejects(jobs.echo(Buffer.alloc(1_044_480)), refusal('job'));
    await assert.rejects(jobs.bytes(1_044_480), refusal('result'));
    await assert.rejects(jobs['m'.repeat(201)](), { code: 'ERR_INVALID_OPTION' });
    assert.equal((await jobs.echo(Buffer.alloc(1_044_400))).length, 1_044_400);
  });

  test('what is no copy is refused, in either direction', async (t) => {
    const { jobs, work } = await openQueue(t, engine);
    const { workers } = await work({ recycle: { calls: 1 } });
    for (const value of [
      () => {},
      { onProgress() {} },
      ref({}),
      new AbortController().signal,
      (async function* () {})(),
    ])
      await assert.rejects(jobs.echo(value), { code: 'ERR_UNSENDABLE', message: /only copies/ });
    await assert.rejects(jobs.a.b(), { code: 'ERR_DENIED' });
    await assert.rejects(async () => jobs.field, { code: 'ERR_DENIED' });
    const [pid] = workers.pids;
    await assert.rejects(jobs.counter(), { code: 'ERR_UNSENDABLE' });
    await until(() => !workers.pids.includes(pid), 'the worker that made a reference to be retired');
  });

  test('a timeout or an abort takes a waiting job off the queue', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    const stop = new AbortController();
    const aborted = withOptions(jobs, { signal: stop.signal }).note(log.path, 'aborted');
    const stream = await inspect(t, settings);
    await stream.holds(1);
    stop.abort('enough');
    await assert.rejects(aborted, (reason) => reason === 'enough');
    await assert.rejects(withOptions(jobs, { timeout: 1 }).note(log.path, 'late'), { code: 'ERR_TIMEOUT' });
    const kept = jobs.note(log.path, 'kept');
    await until(async () => {
      const last = await stream.manager.streams.getMessage(stream.config.name, {
        last_by_subj: stream.config.subjects[0],
      });
      return last?.string().includes('kept');
    }, 'the last job');
    await stream.holds(1);
    await work();
    await kept;
    assert.deepEqual(log.runs(), ['kept']);
  });

  test("an abort leaves a running job to end, and the pool's timeout is not retried", async (t) => {
    const { jobs, work } = await openQueue(t, engine);
    const [log, stuck] = [runLog(t), runLog(t)];
    const { workers, runner } = await work();
    const stop = new AbortController();
    const running = withOptions(jobs, { signal: stop.signal }).hold(log.path, 'running');
    await log.reaches(1);
    stop.abort();
    await assert.rejects(running, { name: 'AbortError' });
    log.open();
    assert.equal(await jobs.square(2), 4);
    assert.equal(workers.stats().completed, 2);
    await runner.close();
    const strict = await work({ timeout: 100 });
    await assert.rejects(jobs.hold(stuck.path, 'stuck'), { code: 'ERR_TIMEOUT' });
    assert.equal(strict.workers.stats().failed, 1);
  });

  test('map keeps the order, names the item that failed, and withdraws the rest on abort', async (t) => {
    const { queue, work, settings } = await openQueue(t, engine);
    const { runner } = await work({ size: 2, concurrency: 4 });
    const items = Array.from({ length: 1200 }, (_, n) => [n]);
    const results = [];
    for await (const result of queue.map('echo', items)) results.push(result);
    assert.deepEqual(results, items);
    const inverses = queue.map('invert', [2, 0]);
    assert.equal((await inverses.next()).value, 0.5);
    await assert.rejects(inverses.next(), { name: 'RangeError', index: 1 });
    await runner.close();

    const stream = await inspect(t, settings);
    const stop = new AbortController();
    const first = queue.map('echo', items, { signal: stop.signal }).next();
    await stream.holds(512);
    stop.abort();
    await assert.rejects(first, { name: 'AbortError' });
    await stream.holds(0);
  });

  test('a machine that closes finishes its jobs, and takes no more', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    const { runner, workers } = await work({ concurrency: 2 });
    const running = jobs.hold(log.path, 'running');
    await log.reaches(1);
    const closed = runner.close({ grace: Infinity });
    const later = jobs.square(4);
    await (await inspect(t, settings)).holds(2);
    log.open();
    await Promise.all([running, closed]);
    assert.equal(workers.stats().completed, 1);
    await work();
    assert.equal(await later, 16);
    assert.deepEqual(log.runs(), ['running']);
  });

  for (const [how, leave] of Object.entries({
    'its shortest grace ends': ({ runner }) =>
      Promise.all([runner.close({ grace: Infinity }), runner.close({ grace: 0 })]),
    'its pool is shut down': ({ workers }) => workers.shutdown({ grace: 0 }),
  })) {
    test(`a machine hands its job on when ${how}`, async (t) => {
      const { jobs, work } = await openQueue(t, engine);
      const log = runLog(t);
      const first = await work();
      const result = jobs.hold(log.path, 'job');
      await log.reaches(1);
      await leave(first);
      await work();
      await log.reaches(2);
      log.open();
      assert.equal(await result, process.pid);
    });
  }

  test("closing the caller's cluster rejects its calls, and its accepted jobs still run", async (t) => {
    const { cluster, queue, jobs, work, settings } = await openQueue(t, engine);
    const log = runLog(t);
    const refused = assert.rejects(jobs.note(log.path, 'accepted'), { code: 'ERR_SHUT_DOWN' });
    await (await inspect(t, settings)).holds(1);
    await Promise.all([cluster.close(), refused]);
    await assert.rejects(jobs.square(1), { code: 'ERR_SHUT_DOWN' });
    const { workers } = await work({}, await joined(t, settings));
    await assert.rejects(queue.work(workers), { code: 'ERR_SHUT_DOWN' });
    await log.reaches(1);
  });

  test("a job that the engine refuses rejects with the engine's reason", async (t) => {
    const { jobs, settings } = await openQueue(t, engine, { timeout: 1000 });
    jobs.square(1).catch(() => {});
    const { manager, config, holds } = await inspect(t, settings);
    await holds(1);
    await manager.streams.update(config.name, { max_msgs: 1, discard: 'new' });
    await assert.rejects(jobs.square(2), { message: /maximum messages exceeded/ });
  });

  test('bad arguments are refused by name', async (t) => {
    const { cluster, queue } = await openQueue(t, engine);
    assert.throws(() => cluster.queue(''), { code: 'ERR_INVALID_OPTION', message: /name/ });
    assert.throws(() => cluster.queue(NAME, { attempts: 0 }), { code: 'ERR_INVALID_OPTION', message: /attempts/ });
    for (const notAPool of [undefined, {}, queue])
      await assert.rejects(queue.work(notAPool), { code: 'ERR_INVALID_OPTION', message: /pool\(\)/ });
  });

  test('a message that is no job is dropped, and the queue goes on', async (t) => {
    const { jobs, work, settings } = await openQueue(t, engine);
    await work();
    const { manager, config, holds } = await inspect(t, settings);
    const envelopes = [null, { method: ['echo'], attempts: 1 }, { replyTo: 'a.*', method: ['echo'], attempts: 1 }];
    const cutShort = `${JSON.stringify({ replyTo: 'nobody', method: ['echo'], attempts: 1 })}\nxx`;
    for (const message of ['', 'text', cutShort, ...envelopes.map((envelope) => `${JSON.stringify(envelope)}\n`)])
      await manager.jetstream().publish(config.subjects[0], message);
    assert.equal(await jobs.square(5), 25);
    await holds(0);
  });

  // Engines hold jobs in this form, under these names. Never change the test to suit the code.
  test('a job stored in format 1 runs', async (t) => {
    const stream = 'forkline1_queue-beec8eb7b4f76f0c30a389ac4876d2fe';
    const envelope = '{"replyTo":"outcomes.1","method":["list"],"attempts":5}\n';
    const args =
      '4400000096a2c3a991049305c2b2343030303030303030303030303030303030920cce05265c00930aa1619401c291a162940001c0d400009311a6427566666572c4056279746573';
    const outcome =
      '4700000092c29700a2c3a991049305c2b2343030303030303030303030303030303030920cce05265c00930aa1619401c291a162940001c0d400009311a6427566666572c4056279746573';
    const { work, settings } = await openQueue(t, engine, { env: 'stored' });
    await (await work()).runner.close();
    const { nats, manager, config } = await inspect(t, settings);
    assert.equal(config.name, stream);
    const outcomes = nats.subscribe('outcomes.1', { max: 1, timeout: 20_000 })[Symbol.asyncIterator]();
    const job = Buffer.concat([Buffer.from(envelope), Buffer.from(args, 'hex')]);
    await manager.jetstream().publish(stream.replace('_', '.'), job);
    await work();
    assert.equal(Buffer.from((await outcomes.next()).value.data).toString('hex'), outcome);
  });
});
