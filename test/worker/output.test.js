import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { runParent, startParent } from '../support/parents.js';

const printer = () => ({ print: (name, words, times = 1) => void process[name].write(words.repeat(times)) });

test("'pipe' gives both streams as they are written, and ends them with the worker", async () => {
  const worker = await spawn(printer, { stdio: 'pipe', init: () => console.error('loading') });
  const [[chunk]] = await Promise.all([once(worker.stdout, 'data'), worker.object.print('stdout', 'out')]);
  assert.equal(String(chunk), 'out');
  await Promise.all([once(worker.stdout, 'end'), worker.object.print('stderr', 'err'), worker.shutdown()]);
  assert.equal(await text(worker.stderr), 'loading\nerr');
});

test('5 MB that nobody reads holds nothing up, and can be read afterwards', async () => {
  const worker = await spawn(printer, { stdio: 'pipe' });
  await worker.object.print('stdout', 'x', 5_000_000);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  assert.equal((await text(worker.stdout)).length, 5_000_000);
});

test('a reader that gives up does not hold the child up', async () => {
  const worker = await spawn(printer, { stdio: 'pipe' });
  await worker.object.print('stdout', 'first');
  for await (const _ of worker.stdout) break;
  await worker.object.print('stdout', 'x', 5_000_000);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
});

test('20 children that print as they end lose no line', async (t) => {
  const { said } = await runParent(t, async ({ spawn }) => {
    const factory = (index) => process.on('exit', () => console.log(index)) && {};
    await Promise.all(Array.from({ length: 20 }, (_, index) => spawn(factory, { args: [index] })));
  });
  assert.deepEqual(
    said.sort((a, b) => a - b),
    [...Array(20).keys()],
  );
});

test("the parent keeps its input, and 'ignore' prints nothing", async (t) => {
  const parent = startParent(t, async ({ spawn, say }) => {
    const factory = () => console.log('unseen') ?? { input: require('node:fs').readFileSync(0, 'utf8') };
    const { object } = await spawn(factory, { stdio: 'ignore' });
    say([await object.input, await (await import('node:stream/consumers')).text(process.stdin)]);
  });
  parent.child.stdin.end('for the parent');
  assert.equal((await parent.ended).stdout, '["","for the parent"]\n');
});
