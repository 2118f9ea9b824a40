import { after, afterEach } from 'node:test';
import { assertNothingLeft } from './tables.js';

/** Shares a worker among a file's tests, and checks its tables after each. Its object must have `collect` of gc.js. */
export function share(worker) {
  afterEach(() => assertNothingLeft(worker.object, worker.object.collect));
  after(() => worker.shutdown());
  return worker.object;
}
