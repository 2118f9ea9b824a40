// @ts-check
// A stand-in for jest-worker, whose processes cannot outlive Jest. Copy this folder into a project that has forkline, add
// these lines to its package.json, and install again:
//
//   "devDependencies": { "jest-worker": "file:./jest-worker" },
//   "overrides": { "jest-worker": "$jest-worker" }
//
// It always uses processes, and it ignores the options for threads, queues and scheduling.
const { availableParallelism } = require('node:os');
const { fileURLToPath } = require('node:url');
const { FORMATS, messageParent } = require('./worker.cjs');

/**
 * @typedef {object} Options
 * @property {string[]} [exposedMethods]
 * @property {number} [numWorkers]
 * @property {number} [maxRetries]
 * @property {number} [idleMemoryLimit]
 * @property {unknown[]} [setupArgs]
 * @property {(method: string, ...args: unknown[]) => string | null} [computeWorkerKey]
 * @property {import('node:child_process').ForkOptions} [forkOptions]
 */

class Worker {
  #workers;
  #format;
  #keyOf;

  /**
   * @param {string | URL} location
   * @param {Options} options
   */
  constructor(location, options = {}) {
    // The workers load this file too, for `messageParent`, and have no use for forkline.
    const { createPool } = require('forkline');
    const path = String(location).startsWith('file:') ? fileURLToPath(location) : String(location);
    const { env, execArgv, cwd, serialization = 'advanced' } = options.forkOptions ?? {};
    const { idleMemoryLimit, setupArgs = [], exposedMethods = methodsOf(require(path)) } = options;
    this.#format = FORMATS[serialization];
    this.#keyOf = options.computeWorkerKey;
    /** @type {import('forkline').Pool<Awaited<ReturnType<typeof import('./worker.cjs').open>>>} */
    const workers = createPool(require.resolve('./worker.cjs'), {
      export: 'open',
      args: [path, serialization, this.#format.pack(setupArgs)],
      size: options.numWorkers ?? Math.max(1, availableParallelism() - 1),
      retries: options.maxRetries ?? 3,
      recycle: idleMemoryLimit ? { heapMb: Math.ceil(idleMemoryLimit / 2 ** 20) } : undefined,
      env: { ...(process.stdout.hasColors?.() && { FORCE_COLOR: '1' }), ...env },
      execArgv,
      cwd,
      stdio: 'pipe',
      socket: false,
    });
    this.#workers = workers;
    for (const name of exposedMethods.filter((each) => !each.startsWith('_'))) {
      if (name in Worker.prototype) throw new TypeError(`Cannot define a method called ${name}`);
      Object.assign(this, { [name]: (/** @type {unknown[]} */ ...args) => this.#call(name, args) });
    }
  }

  getStdout() {
    return this.#workers.stdout;
  }

  getStderr() {
    return this.#workers.stderr;
  }

  async start() {
    await this.#workers.resize(this.#workers.pids.length);
  }

  async end() {
    await this.#workers.shutdown();
    return { forceExited: false };
  }

  /**
   * @param {string} method
   * @param {unknown[]} args
   */
  #call(method, args) {
    const { pack, unpack } = this.#format;
    /** @type {Set<(message: unknown) => void>} */
    const listeners = new Set();
    const onMessage = (/** @type {string | Buffer} */ packed) => {
      const [message] = unpack(packed);
      for (const listener of listeners) listener(message);
    };
    const key = this.#keyOf?.(method, ...args) ?? undefined;
    const object = require('forkline').withOptions(this.#workers.object, { key });
    const result = object.call(method, pack(args), onMessage).then((packed) => unpack(packed)[0]);
    return Object.assign(result, {
      UNSTABLE_onCustomMessage(/** @type {(message: unknown) => void} */ listener) {
        listeners.add(listener);
        return () => listeners.delete(listener);
      },
    });
  }
}

/** @param {Record<string, unknown>} exported */
function methodsOf(exported) {
  const names = Object.keys(exported).filter((name) => typeof exported[name] === 'function');
  return typeof exported === 'function' ? [...names, 'default'] : names;
}

module.exports = { Worker, messageParent };
