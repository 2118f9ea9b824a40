import assert from 'node:assert/strict';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { collect } from '../support/gc.js';

const printer = () => ({ print: (name, words, times = 1) => void process[name].write(words.repeat(times)) });

test("'pipe' gives both streams as they are written, and ends them with the worker", async () => {
  const worker = await spawn(printer, { stdio: 'pipe', init: () => console.error('loading') });
  const [[chunk]] = await Promise.all([once(worker.stdout, 'data'), worker.object.print('stdout', 'out')]);
  assert.equal(String(chunk), 'out');
  await Promise.all([once(worker.stdout, 'end'), worker.object.print('stderr', 'err'), worker.shutdown()]);
  assert.equal(await text(worker.stderr), 'loading\nerr');
});

test('a reader that gives up does not hold the child up', async () => {
  const worker = await spawn(printer, { stdio: 'pipe' });
  await worker.object.print('stdout', 'first');
  for await (const _ of worker.stdout) break;
  await worker.object.print('stdout', 'x', 5_000_000);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
});

test('output that nobody reads is kept up to 64 MiB, and then the child has to wait', async () => {
  const source = async () => {
    const { once } = await import('node:events');
    let written = 0;
    const print = async (total) => {
      for (; written < total; written++) {
        if (!process.stdout.write(Buffer.alloc(2 ** 20, written))) await once(process.stdout, 'drain');
      }
    };
    return { print, written: () => written };
  };
  const worker = await spawn(source, { stdio: 'pipe' });
  await worker.object.print(64);
  const printing = worker.object.print(80);
  for (let turn = 0; turn < 200; turn++) assert.ok((await worker.object.written()) <= 65);
  const [bytes] = await Promise.all([buffer(worker.stdout), printing.then(() => worker.shutdown())]);
  assert.ok(bytes.equals(Buffer.concat(Array.from({ length: 80 }, (_, fill) => Buffer.alloc(2 ** 20, fill)))));
});

test('output in small pieces takes little more memory than its bytes', async () => {
  const worker = await spawn(printer, { stdio: 'pipe' });
  const heapAfter = async (count) => {
    for (let line = 0; line < count; line++) await worker.object.print('stdout', 'a line of output\n');
    await collect();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(5000);
  const grown = (await heapAfter(20_000)) - before;
  await worker.shutdown();
  assert.ok(grown < 1_000_000, `The heap grew by ${grown} bytes`);
  assert.equal(await text(worker.stdout), 'a line of output\n'.repeat(25_000));
});
