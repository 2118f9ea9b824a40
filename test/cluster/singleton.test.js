import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, settingsFor, sharedEngine } from '../support/nats.js';
import { isRunning, kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { startLog, WORKER } from './singleton-support.js';

const workerOf = (singleton) => until(() => singleton.worker, 'its worker');

describe('a singleton', NEEDS_NATS, () => {
  const engine = sharedEngine();
  const open = async (t) => {
    const cluster = await joined(t, settingsFor(engine));
    const log = startLog(t);
    return { cluster, log, join: (options) => cluster.singleton('the one', WORKER, { ...log.options, ...options }) };
  };

  test('runs on the leader alone, and moves when that leaves, after its calls have ended', async (t) => {
    const { log, join } = await open(t);
    const [first, second] = [await join(), await join()];
    assert.equal(second.worker, undefined);
    const call = first.worker.object.slow(800);
    await first.leave();
    assert.equal(await call, 'done');
    assert.equal(first.worker, undefined);
    const { pid } = await workerOf(second);
    assert.equal(pid, (await log.start(2)).pid);
    assert.deepEqual(
      log.starts().map(({ term, rivals }) => [term, rivals]),
      [
        [1, []],
        [2, []],
      ],
    );
  });

  test('takes the sources and options of spawn, and adds FORKLINE_TERM to the environment', async (t) => {
    const { cluster, join } = await open(t);
    const { worker, term } = await join({ env: { COLOUR: 'red' } });
    const values = await Promise.all(['COLOUR', 'FORKLINE_TERM'].map((name) => worker.object.env(name)));
    assert.deepEqual(values, ['red', String(term)]);
    const factory = await cluster.singleton('factory', (n) => ({ n, path: process.env.PATH }), { args: [3] });
    assert.deepEqual([await factory.worker.object.n, await factory.worker.object.path], [3, process.env.PATH]);
    const object = await cluster.singleton('object', new Map([['a', 1]]));
    assert.equal(await object.worker.object.get('a'), 1);
  });

  test('starts a worker again that crashes or is shut down, in the same term', async (t) => {
    const { log, join } = await open(t);
    const singleton = await join({ restart: undefined });
    const { worker } = singleton;
    kill(worker.pid);
    assert.equal((await log.start(2)).term, 1);
    assert.equal(await worker.object.env('FORKLINE_TERM'), '1');
    await worker.shutdown();
    assert.equal((await log.start(3)).term, 1);
    assert.notEqual(await workerOf(singleton), worker);
  });

  test('steps down for another member when its worker has no restart left', async (t) => {
    const warn = t.mock.method(process, 'emitWarning', () => {});
    const { log, join } = await open(t);
    const [first, second] = [await join({ restart: false }), await join()];
    kill(first.worker.pid);
    await workerOf(second);
    assert.equal((await log.start(2)).term, 2);
    assert.deepEqual([first.worker, first.members], [undefined, [second.id, first.id]]);
    assert.match(warn.mock.calls[0].arguments[0], /"the one" cannot run here.*"restart"/);
  });

  test('rejects with the error of a source that cannot start, and leaves the place free', async (t) => {
    const { log, join } = await open(t);
    writeFileSync(`${log.path}.broken`, '');
    await assert.rejects(join(), { name: 'RangeError', message: 'it is broken' });
    rmSync(`${log.path}.broken`);
    const next = await join();
    assert.deepEqual([next.members, next.worker.pid], [[next.id], (await log.start(1)).pid]);
  });

  test('warns of a source that cannot start when its turn comes, and tries again', async (t) => {
    const warn = t.mock.method(process, 'emitWarning', () => {});
    const { log, join } = await open(t);
    const [first, second] = [await join(), await join()];
    writeFileSync(`${log.path}.broken`, '');
    await first.leave();
    await until(() => warn.mock.callCount() > 0, 'a warning');
    rmSync(`${log.path}.broken`);
    await workerOf(second);
    assert.equal(warn.mock.callCount(), 1);
    assert.match(warn.mock.calls[0].arguments[0], /steps down: it is broken/);
  });

  test('runs only while the members have a majority of the expected votes', async (t) => {
    const { join } = await open(t);
    const first = await join({ expectedVotes: 3 });
    assert.equal(first.worker, undefined);
    const second = await join({ expectedVotes: 3 });
    const worker = await workerOf(first);
    await second.leave();
    await worker.wait();
    assert.equal(first.isLeader, false);
  });

  test('ends a worker that is still starting when its member leaves', async (t) => {
    const { cluster, log, join } = await open(t);
    const first = await join();
    const neverReady = async (module, path) => (await import(module)).start(path).hang();
    const second = await cluster.singleton('the one', neverReady, { args: [WORKER.href, log.path] });
    await first.leave();
    const { pid } = await log.start(2);
    await second.leave();
    assert.equal(isRunning(pid), false);
  });

  test('ends with the cluster connection, also while its first worker is starting', async (t) => {
    const { cluster, log, join } = await open(t);
    await join();
    const neverReady = async (module, path) => (await import(module)).start(path).hang();
    const starting = cluster.singleton('another', neverReady, { args: [WORKER.href, log.path] });
    const refused = assert.rejects(starting, { code: 'ERR_SHUT_DOWN' });
    await log.start(2);
    await cluster.close();
    assert.deepEqual(
      log.starts().filter(({ pid }) => isRunning(pid)),
      [],
    );
    await refused;
  });

  test('refuses options that it cannot honour', async (t) => {
    const { log, join } = await open(t);
    for (const options of [{ stdio: 'pipe' }, { signal: AbortSignal.abort() }, { expectedVotes: 0 }])
      await assert.rejects(join(options), { code: 'ERR_INVALID_OPTION', message: new RegExp(Object.keys(options)[0]) });
    assert.deepEqual(log.starts(), []);
  });
});
