// @ts-check
// A pool for Vitest 4 and 5. Copy this folder into a project, and name the pool in vitest.config.js:
//
//   import { forklinePool } from './vitest-pool/pool.mjs';
//   export default { test: { pool: forklinePool() } };
//
// Each test file gets a fresh process, as with Vitest's own "forks". The next process boots on a free core while a file
// runs, all of them share one compile cache, and none outlives Vitest.
import { EventEmitter } from 'node:events';
import { availableParallelism } from 'node:os';
import { deserialize, serialize } from 'node:v8';
import { createPool, release, withOptions } from 'forkline';

/** @typedef {import('forkline').Pool<typeof import('./worker.mjs')>} Workers */

/** @returns {import('vitest/node').PoolRunnerInitializer} */
export function forklinePool() {
  /** Vitest gives each run of each project an `env` of its own. @type {Map<object, { env: object, workers: Workers }>} */
  const pools = new Map();

  /** @param {import('vitest/node').PoolOptions} options */
  function workersFor({ project, env, execArgv }) {
    const last = pools.get(project);
    if (last?.env === env) return last.workers;
    if (last) void last.workers.shutdown();
    else project.vitest.onClose(() => pools.get(project)?.workers.shutdown());
    const max = Math.max(availableParallelism(), Number(project.config.maxWorkers) || 1);
    /** @type {Workers} */
    const workers = createPool(new URL('./worker.mjs', import.meta.url), {
      min: 1,
      max,
      recycle: { calls: 1 },
      env,
      execArgv,
      stdio: 'pipe',
    });
    workers.stdout?.pipe(project.vitest.logger.outputStream, { end: false });
    workers.stderr?.pipe(project.vitest.logger.errorStream, { end: false });
    pools.set(project, { env, workers });
    return workers;
  }

  return { name: 'forkline', createPoolWorker: (options) => new Runner(workersFor(options)) };
}

/** One process, as Vitest sees it. Its whole life is one call, so the pool replaces the process when that call ends. */
class Runner extends EventEmitter {
  name = 'forkline';
  cacheFs = true;
  #workers;
  #stopped = new AbortController();
  /** @type {((bytes: Buffer) => Promise<void>) | undefined} */
  #send;

  /** @param {Workers} workers */
  constructor(workers) {
    super();
    this.#workers = workers;
  }

  /** @returns {Promise<void>} */
  start() {
    return new Promise((resolve, reject) => {
      const { signal } = this.#stopped;
      const onMessage = (/** @type {Buffer} */ bytes) => void this.emit('message', bytes);
      withOptions(this.#workers.object, { signal })
        .serve(onMessage, (send) => {
          this.#send = send;
          resolve();
        })
        .catch((error) => {
          reject(error);
          if (!signal.aborted) this.emit('exit', error.exitCode, error.signal);
        });
    });
  }

  /** Vitest's messages hold whatever a test has thrown, so they go as structured clones, as in its own pools. */
  send(/** @type {unknown} */ message) {
    // If the process has died, the call in `start` reports that.
    this.#send?.(serialize(message)).catch(() => {});
  }

  deserialize(/** @type {unknown} */ bytes) {
    return deserialize(/** @type {Buffer} */ (bytes));
  }

  /** A process that has finished is leaving already. The pool kills one that has not. */
  async stop() {
    this.#stopped.abort();
    // A reference would keep the process alive.
    if (this.#send) release(this.#send);
  }
}
