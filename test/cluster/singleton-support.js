import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

export const WORKER = new URL('./singleton-worker.js', import.meta.url);

export function startsIn(path) {
  const lines = readFileSync(path, 'utf8').split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line));
}

/** A file in which workers say that they have started. `start(n)` waits for the nth. */
export function startLog(t) {
  const path = join(tempFolder(t), 'starts');
  writeFileSync(path, '');
  return {
    path,
    options: { export: 'start', args: [path] },
    starts: () => startsIn(path),
    start: (n) => until(() => startsIn(path)[n - 1], `start ${n}`, 30_000),
  };
}
