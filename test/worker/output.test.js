import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { spawn } from 'forkline';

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
