import { writeFileSync } from 'node:fs';
import { pool } from 'forkline';
import { processTable, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { deferred, until } from '../support/wait.js';

export const SUBJECT = new URL('./subject.js', import.meta.url);

/** Gives `open(options, source)`, whose pools are shut down after the test. It resolves when `size` workers are ready. */
export function tidyPools() {
  const { keep } = tidyAfterEach();
  return async (options, source = SUBJECT) => {
    const workers = await keep(pool(source, options));
    if (options?.size > 1) await workers.resize(options.size);
    return workers;
  };
}

/** Makes a call that runs until `finish()`. `started` and `result` resolve to its worker's pid. */
export function hold(object) {
  const [started, gate] = [deferred(), deferred()];
  const result = object.hold((pid) => {
    started.resolve(pid);
    return gate.promise;
  });
  result.catch(() => {});
  const finish = () => {
    gate.resolve();
    return result;
  };
  return { started: started.promise, result, finish };
}

export const reaped = (pid) => until(() => !processTable().some((row) => row.pid === pid), `${pid} to be reaped`);

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** With this `env`, no worker can start after `trip()`. */
export function breaker(t) {
  const path = `${tempFolder(t)}/breaker`;
  return { path, env: { BREAKER: path }, trip: () => writeFileSync(path, 'broken') };
}
