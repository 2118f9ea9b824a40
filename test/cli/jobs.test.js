import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NAME, openQueue } from '../cluster/queue-support.js';
import { NEEDS_NATS, ownEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { fails, outputOf, start } from './support.js';

test('serve --queue tells of each failure, and jobs lists, retries and cancels', NEEDS_NATS, async (t) => {
  const { queue, jobs, settings } = await openQueue(t, await ownEngine(t));
  const where = ['--servers', settings.servers.join(), '--env', settings.env];
  const machine = start(t, ['serve', 'test/cluster/queue-jobs.js', '--queue', NAME, '--workers', '1', ...where]);
  await machine.line();
  const job = await queue.submit('invert', [0], { id: 'seven' });
  for (const outcome of [job.result(), jobs.missing()].map((promise) => assert.rejects(promise))) await outcome;
  await until(() => /invert \(seven\) failed: .*zero/.test(machine.output.stderr), 'the submitted job');
  await until(() => /missing failed/.test(machine.output.stderr), 'the call');
  machine.child.kill();
  assert.equal((await machine.ended).code, 0);

  const run = (...args) => outputOf(t, ['jobs', ...args, ...where]);
  assert.match(await run(), /^QUEUE +WAITING +DELAYED +RUNNING +FAILED\nmy jobs.\* +0 +0 +0 +1\n$/);
  const failure = { queue: NAME, id: 'seven', method: 'invert', args: [0], error: 'RangeError: zero' };
  assert.deepEqual(JSON.parse(await run(NAME, '--failed', '--json')), [failure]);
  assert.equal(await run(NAME, '--retry', 'seven'), 'seven is waiting\n');
  assert.deepEqual(JSON.parse(await run('--json')), [{ queue: NAME, waiting: 1, delayed: 0, running: 0, failed: 0 }]);
  assert.equal(await run(NAME, '--cancel', 'seven'), 'seven is cancelled\n');
  await fails(t, ['jobs', NAME, '--retry', 'eight', ...where], 1, /which is unknown/);
  await fails(t, ['jobs', 'other', ...where], 1, /no queue "other"/);
  await fails(t, ['jobs', '--cancel', 'seven', ...where], 2, /needs the job's queue/);
});
