import { setImmediate as turn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

/** Collects garbage and lets the finalizers run. A child can import this too. */
export async function collect() {
  await turn();
  gc();
  await turn();
}

/** The second collection waits for the buffers that the first has freed. */
export function collectNow() {
  gc();
  gc();
}
