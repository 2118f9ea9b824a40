// What becomes of a child when its parent is killed with SIGKILL.
import { fork } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { descendantsOf, isRunning, kill, processTable } from '../test/support/processes.js';
import { until } from '../test/support/wait.js';
import { CONTENDERS } from './lib/contenders.js';
import { MACHINE, report, table } from './lib/measure.js';

const STATES = { idle: 'Idle', timer: 'Has a timer', spinning: 'Spinning', stopped: 'Stopped' };
const TRIALS = 3;
const folder = mkdtempSync('/tmp/fl-bench-');
const started = new Set();
process.on('exit', () => {
  for (const pid of started) kill(pid);
  rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

async function survives(name, state) {
  const marker = `${folder}/${state}`;
  const parent = fork(new URL('lib/abandoner.js', import.meta.url), [name, state, marker]);
  started.add(parent.pid);
  let child;
  parent.once('message', (pid) => (child = pid));
  await until(() => child, `${name} to start a child`);
  const family = descendantsOf(parent.pid);
  if (!family.includes(child)) throw new Error(`${name} named a process that is not its child.`);
  for (const pid of family) started.add(pid);

  if (state === 'spinning') await until(() => existsSync(marker), 'the child to spin').then(() => rmSync(marker));
  if (state === 'stopped') {
    kill(child, 'SIGSTOP');
    await until(() => processTable().some((row) => row.pid === child && row.state === 'T'), 'the child to stop');
  }
  parent.kill('SIGKILL');
  started.delete(parent.pid);
  await sleep(1000);
  const survivors = family.filter(isRunning);
  for (const pid of survivors) kill(pid);
  for (const pid of family) started.delete(pid);
  return survivors.includes(child);
}

const rows = [];
for (const [name, { kind, serialization }] of Object.entries(CONTENDERS)) {
  if (kind !== 'forkline' && !(kind === 'process' && serialization === 'json')) continue;
  const cells = Object.keys(STATES).map(async (state) => {
    let survivors = 0;
    for (let trial = 0; trial < TRIALS; trial++) if (await survives(name, state)) survivors++;
    return `${survivors} of ${TRIALS}`;
  });
  rows.push([name.replace(' (json)', ''), ...(await Promise.all(cells))]);
}
report('orphans', `${table(['Children left after 1 s', ...Object.values(STATES)], rows)}\n\n${MACHINE}.`);
