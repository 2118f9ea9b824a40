import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isRunning } from '../support/processes.js';
import { block } from '../support/wait.js';
import { startsIn } from './singleton-support.js';

/** Notes its start in `path`, with the earlier workers that are still running. It cannot start while `path.broken` is there. */
export function start(path) {
  if (existsSync(`${path}.broken`)) throw new RangeError('it is broken');
  const rivals = startsIn(path)
    .map(({ pid }) => pid)
    .filter(isRunning);
  const term = Number(process.env.FORKLINE_TERM);
  appendFileSync(path, `${JSON.stringify({ pid: process.pid, parent: process.ppid, term, rivals })}\n`);
  return { env: (name) => process.env[name], hang: () => block(Infinity), slow: (ms) => sleep(ms, 'done') };
}
