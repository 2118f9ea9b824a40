import assert from 'node:assert/strict';
import { subscribe } from 'node:diagnostics_channel';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { after, afterEach } from 'node:test';
import { descendantsOf, TEMP } from './processes.js';

/**
 * Fails any test of this file that leaves a process or a temp file. Gives `keep(spawning)`, which resolves to the worker
 * and shuts it down after the test, and `objectOf(spawning)`, which resolves to its object instead.
 */
export function tidyAfterEach() {
  const folder = mkdtempSync(join(TEMP, 'fl-test-'));
  Object.assign(process.env, { TMPDIR: folder, TEMP: folder });
  const workers = [];
  const started = [];
  subscribe('child_process', (message) => started.push(message.process));
  // The guardian stays for a while after the last child.
  const isGuardian = (pid) =>
    started.some((child) => child.pid === pid && child.spawnargs.includes('forkline-guardian'));
  afterEach(async () => {
    await Promise.all(workers.splice(0).map((worker) => worker.shutdown()));
    assert.deepEqual(
      descendantsOf(process.pid).filter((pid) => !isGuardian(pid)),
      [],
      'a process is left',
    );
    assert.deepEqual(readdirSync(folder), [], 'a file is left');
  });
  after(() => rmSync(folder, { recursive: true, force: true }));

  const keep = async (spawning) => {
    const worker = await spawning;
    workers.push(worker);
    return worker;
  };
  return { keep, objectOf: async (spawning) => (await keep(spawning)).object };
}
