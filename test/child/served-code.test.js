// Served code owns its process, and forkline works whatever that code does to it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { connect, evaluate, spawn, sync } from 'forkline';
import { onExit } from 'signal-exit';
import { runParent } from '../support/parents.js';
import { kill, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep } = tidyAfterEach();

test('a worker answers, and shuts down, when its code has replaced the globals', async () => {
  const source = () => ({
    stub() {
      const global = globalThis;
      const names = global.Object.getOwnPropertyNames(global).filter((name) => name !== 'globalThis');
      const { deleteProperty, set } = global.Reflect;
      global.process.exit = global.process.kill = undefined;
      for (const name of names) if (deleteProperty(global, name)) set(global, name, undefined);
    },
    echo: (value) => value,
    call: async (callback) => await callback(1),
    async *items(source) {
      yield* source;
    },
    fail: (error) => {
      throw error;
    },
  });
  const worker = await keep(spawn(source));
  await worker.object.stub();
  const client = await connect(worker.uri);
  const value = {
    text: 'x'.repeat(20_000),
    all: [Buffer.alloc(20_000), new Map([[1, new Date(0)]]), new Float32Array(2), 1n, /a/],
  };
  for (const object of [worker.object, client.object]) {
    assert.deepEqual(await object.echo(value), value);
    assert.equal(await object.call((n) => n + 1), 2);
    assert.deepEqual(await Readable.from(object.items(Readable.from(['a']))).toArray(), ['a']);
    await assert.rejects(object.fail(new RangeError('no')), RangeError);
  }
  assert.deepEqual(sync(worker.object).echo(value), value);
  assert.equal(await evaluate(worker.object, (object) => object.echo(3)), 3);
  await client.close();
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
});

for (const signals of ['ignore', 'shutdown']) {
  test(`with signals: '${signals}', the hooks of signal-exit run once, at the real end`, async (t) => {
    const log = join(tempFolder(t), 'log');
    const source = () => {
      const note = (text) => require('node:fs').appendFileSync(log, `${text} `);
      onExit(() => void note('hook'));
      return {
        work: () =>
          new Promise((resolve) => {
            // Two turns of the loop are enough for any signal that has been sent.
            process.kill(process.pid, 'SIGTERM');
            setTimeout(() => setImmediate(() => setImmediate(() => resolve(note('work')))), 20);
          }),
        [Symbol.dispose]: () => note('dispose'),
      };
    };
    const worker = await keep(spawn(source, { signals }));
    await worker.object.work();
    if (signals === 'ignore') kill(worker.pid, 'SIGHUP');
    assert.equal((await worker.wait()).signal, signals === 'ignore' ? 'SIGHUP' : 'SIGTERM');
    assert.equal(readFileSync(log, 'utf8'), signals === 'ignore' ? 'work hook ' : 'work dispose hook ');
  });
}

test('no option is read from Object.prototype', async (t) => {
  const main = async (forkline) => {
    const { configure, connect, pool, run, runSync, say, serve, spawn, sync, withOptions } = forkline;
    const names = new Set(['key', 'priority', 'spares', 'heapMb', 'calls', 'ordered']);
    for (const start of [spawn, pool, serve, (_, options) => connect('tcp://127.0.0.1:1', options)]) {
      const { message } = await start({}, { unknown: 1 }).catch((error) => error);
      for (const name of /It takes: (.*)\./.exec(message)[1].split(', ')) names.add(name);
    }
    const reads = new Set();
    for (const name of names) {
      Object.defineProperty(Object.prototype, name, {
        configurable: true,
        get() {
          const caller = new Error().stack.split('\n')[2];
          if (/[/\\]dist[/\\]/.test(caller)) reads.add(`${name} ${caller.trim()}`);
        },
        set(value) {
          Object.defineProperty(this, name, {
            __proto__: null,
            value,
            writable: true,
            enumerable: true,
            configurable: true,
          });
        },
      });
    }
    configure({});
    const source = () => ({ echo: (value) => value });
    await run(() => 1, {});
    runSync(() => 1);
    const worker = await spawn(source, { restart: true, healthCheck: true });
    await withOptions(worker.object, {}).echo({});
    withOptions(sync(worker.object), {}).echo({});
    const workers = await pool(source, { size: 1 });
    await withOptions(workers.object, {}).echo(1);
    for await (const _ of workers.map('echo', [1]));
    const server = await serve(source(), {});
    for (const client of [await connect(server.uri), await connect(worker.uri, { reconnect: true })]) {
      await client.object.echo({});
      await client.close();
    }
    await Promise.all([server.close(), worker.shutdown(), workers.shutdown()]);
    say([...reads]);
  };
  const { said, stderr } = await runParent(t, main);
  assert.deepEqual(said, [[]], stderr);
});
