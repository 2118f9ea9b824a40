import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { outputOf } from './support.js';

const subject = () => ({
  startProgram: () => require('node:child_process').spawn('cat', { detached: true }).pid,
  spin() {
    require('node:fs').writeSync(1, 'spinning');
    for (;;);
  },
});

test('ps lists workers that spin or have no socket, and nothing else of theirs', async (t) => {
  const socket = join(tempFolder(t), 'with space');
  const spinning = await spawn(subject, { socket, psname: 'odd)\ntitle', stdio: 'pipe', grace: 0 });
  t.after(() => spinning.shutdown());
  const hidden = await spawn(subject, { socket: false });
  t.after(() => hidden.shutdown());
  await hidden.object.startProgram();
  const cut = assert.rejects(spinning.object.spin());
  await once(spinning.stdout, 'data');

  const list = async () => {
    const all = JSON.parse(await outputOf(t, ['ps', '--json']));
    return all.filter(({ parent }) => parent === process.pid || parent === hidden.pid);
  };
  const rows = await list();
  for (const { memory } of rows) assert.ok(memory > 2 ** 22 && memory < 2 ** 30, `${memory} bytes`);
  const expected = [
    { pid: spinning.pid, parent: process.pid, title: 'odd)\ntitle', address: spinning.uri },
    { pid: hidden.pid, parent: process.pid, title: hidden.psname, address: null },
  ];
  assert.deepEqual(
    rows.map(({ memory: _, ...row }) => row),
    expected.sort((a, b) => a.pid - b.pid),
  );
  const table = await outputOf(t, ['ps']);
  assert.match(table, /^PID +PARENT +TITLE +MEMORY +ADDRESS\n/);
  assert.match(table, new RegExp(`^${spinning.pid} +${process.pid} +odd\\) title +\\d+ MiB +${spinning.uri}$`, 'm'));

  await Promise.all([spinning.shutdown(), hidden.shutdown(), cut]);
  assert.deepEqual(await list(), []);
});
