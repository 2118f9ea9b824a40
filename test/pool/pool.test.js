import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { connect, serve, withOptions } from 'forkline';
import { collect } from '../support/gc.js';
import { runParent, startParent, watchFamily } from '../support/parents.js';
import { isRunning, kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { hold, tidyPools, times } from './support.js';

const open = tidyPools();

describe('through a pool', () => {
  test('errors arrive whole, and callbacks and references work', async () => {
    const { object } = await open({ size: 2 });
    const error = await object.fail().catch((thrown) => thrown);
    assert.ok(error instanceof TypeError);
    assert.deepEqual([error.code, error.detail, error.cause.message], ['E_MINE', [1], 'the root']);
    assert.match(error.stack, /subject\.js.*pool\.test\.js/s);
    assert.equal(await object.ask(() => object.add(1, 2)), 'heard 3');
    const counter = await object.counter();
    assert.deepEqual(await Promise.all(times(3, () => counter.next())), [1, 2, 3]);
  });

  test('a stream that is left, throws or loses its worker frees the slot', async () => {
    const { object, pids } = await open({ size: 1 });
    const read = async (stream, each) => {
      for await (const n of await stream) if (await each(n)) break;
    };
    await read(object.count(), async (n) => (await object.add(n, 1)) === 3);
    await until(async () => (await object.streamsFinished()) === 1, "the generator's finally");
    await assert.rejects(
      read(object.count(2), () => {}),
      { message: 'midway' },
    );
    await assert.rejects(
      read(object.count(), (n) => n === 0 && kill(pids[0])),
      { code: 'ERR_WORKER_EXITED' },
    );
    assert.equal(await object.add(1, 2), 3);
  });

  test('a queued call keeps the arguments and the AsyncLocalStorage of its moment', async () => {
    const { object } = await open({ size: 1 });
    const storage = new AsyncLocalStorage();
    const held = hold(object);
    const value = { n: 0 };
    const calls = times(3, (n) =>
      storage.run(n, async () => {
        value.n = n;
        return [(await object.after(0, value)).n, storage.getStore()];
      }),
    );
    await held.finish();
    assert.deepEqual(
      await Promise.all(calls),
      times(3, (n) => [n, n]),
    );
  });

  test('finished calls leave nothing on a shared signal, and their arguments are let go', async () => {
    const { object } = await open({ size: 1, timeout: 60_000 });
    const { signal } = new AbortController();
    const sent = [];
    const call = () => {
      const callback = () => {};
      sent.push(new WeakRef(callback));
      return withOptions(object, { signal }).ask(callback);
    };
    await Promise.all(times(1000, call));
    assert.equal(getEventListeners(signal, 'abort').length, 0);
    await until(async () => {
      await Promise.all([collect(), object.collect()]);
      return sent.every((weak) => !weak.deref());
    }, 'the callbacks to be collected');
  });

  test('piped output comes from every worker, and ends with the pool', async () => {
    const workers = await open({ size: 2, stdio: 'pipe', socket: false });
    const output = Promise.all([text(workers.stdout), text(workers.stderr)]);
    await workers.broadcast((object) => object.print('hello'));
    await workers.shutdown();
    assert.deepEqual(await output, ['hello\nhello\n', '']);
  });

  test('its object can be served', async () => {
    const workers = await open({ size: 2 });
    const server = await serve(workers.object);
    const client = await connect(server.uri);
    try {
      const held = times(2, () => hold(client.object));
      assert.deepEqual(await Promise.all(held.map((call) => call.started)), workers.pids);
      await Promise.all(held.map((call) => call.finish()));
      await assert.rejects(client.object.fail(), { code: 'E_MINE' });
      assert.equal(await (await client.object.counter()).next(), 1);
    } finally {
      await client.close();
      await server.close();
    }
  });
});

describe('the parent', () => {
  test('waits for queued calls, then ends by itself with an idle pool', async (t) => {
    const { code, stderr, files, said } = await runParent(t, async ({ pool, subject, say }) => {
      const { object } = await pool(subject, { min: 0, max: 1, restart: true, healthCheck: true, timeout: 60_000 });
      object.enter('idle', async () => {}).then(() => say('first'));
      object.after(50, 'second').then(say);
      object.sayOnExit('exit hook');
    });
    assert.deepEqual(
      { code, stderr, files, said },
      { code: 0, stderr: '', files: [], said: ['first', 'second', 'exit hook'] },
    );
  });

  test('takes its workers and their children with it when it is killed', async (t) => {
    const parent = startParent(t, async ({ pool, subject, say, stay }) => {
      const workers = await pool(subject, { size: 2 });
      await workers.broadcast((object) => object.startSleep());
      await new Promise((resolve) => workers.object.enter('spinning', resolve));
      stay();
      say(workers.pids);
    });
    const pids = await parent.heard();
    const family = watchFamily(t, parent);
    assert.equal(pids.filter(isRunning).length, 2);
    kill(parent.pid);
    await family.gone();
  });
});
