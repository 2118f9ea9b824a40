import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { spawn, withOptions } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { share } from '../support/shared-worker.js';
import { tablesOf } from '../support/tables.js';
import { block } from '../support/wait.js';

// Files are the witnesses here: a process that is blocked can still see one appear.
const object = share(
  await spawn(async () => {
    const { existsSync, writeFileSync } = await import('node:fs');
    const { collect } = await import('../support/gc.js');
    const { block } = await import('../support/wait.js');
    function workUntil(file) {
      block(5);
      for (let waited = 0; !existsSync(file); waited++) {
        if (waited === 10_000) throw new Error(`The parent did not make ${file}`);
        block(1);
      }
    }
    return {
      collect,
      workUntil,
      touch: (file) => writeFileSync(file, ''),
      work(folder, report) {
        for (let step = 0; step < 30; step++) {
          report(step);
          workUntil(`${folder}/${step}`);
        }
        return 'done';
      },
      burst(count, report) {
        for (let step = 0; step < count; step++) report(step);
      },
      async flood(count, report) {
        for (let step = 0; step < count; step++) await report(Buffer.alloc(64 * 1024));
      },
    };
  }),
);

function blockUntil(file) {
  for (let waited = 0; waited < 10_000 && !existsSync(file); waited += 5) block(5);
  assert.ok(existsSync(file));
}

test('the child works while the parent is blocked', async (t) => {
  const file = `${tempFolder(t)}/worked`;
  const call = object.touch(file);
  blockUntil(file);
  await call;
});

test('a reply that came while the parent was blocked wins over the timeout', async (t) => {
  const folder = tempFolder(t);
  const calls = [withOptions(object, { timeout: 20 }).touch(`${folder}/first`), object.touch(`${folder}/second`)];
  blockUntil(`${folder}/second`);
  block(40);
  assert.deepEqual(await Promise.all(calls), [undefined, undefined]);
});

test('progress arrives during synchronous work, in order, before the result', async (t) => {
  const folder = tempFolder(t);
  const events = [];
  const report = (step) => {
    events.push(step);
    writeFileSync(`${folder}/${step}`, '');
  };
  events.push(await object.work(folder, report));
  assert.deepEqual(events, [...Array(30).keys(), 'done']);
});

test('a burst of callbacks that nobody awaits arrives before the result', async () => {
  const steps = [];
  await object.burst(3000, (step) => void steps.push(step));
  assert.deepEqual(steps, [...Array(3000).keys()]);
});

test('each of ten slow synchronous calls is answered as it ends', async (t) => {
  const folder = tempFolder(t);
  const order = [];
  writeFileSync(`${folder}/0`, '');
  const calls = Array.from({ length: 10 }, async (_, index) => {
    await object.workUntil(`${folder}/${index}`);
    order.push(index);
    writeFileSync(`${folder}/${index + 1}`, '');
  });
  await Promise.all(calls);
  assert.deepEqual(order, [...Array(10).keys()]);
});

test('a child that awaits each callback has one under way at a time', async () => {
  const pending = [];
  await object.flood(200, async () => void pending.push((await tablesOf(object)).theirs.pending));
  assert.deepEqual(pending, new Array(200).fill(1));
});
