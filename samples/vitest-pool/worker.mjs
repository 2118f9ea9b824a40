// @ts-check
// What each process of pool.mjs serves.
import { EventEmitter } from 'node:events';
import { deserialize, serialize } from 'node:v8';
import { init, runBaseTests, setupEnvironment } from 'vitest/worker';

/**
 * Runs Vitest's side of the process, and resolves when Vitest has torn it down.
 * @param {(bytes: Buffer) => unknown} post Sends a message to Vitest.
 * @param {(send: (bytes: Buffer) => Promise<void>) => unknown} onReady Gets the function with which Vitest sends one.
 * @returns {Promise<void>}
 */
export function serve(post, onReady) {
  const inbox = new EventEmitter();
  return new Promise((resolve) => {
    init({
      post: (bytes) => void post(bytes),
      on: (listener) => inbox.on('message', listener),
      off: (listener) => inbox.off('message', listener),
      serialize,
      deserialize,
      setup: setupEnvironment,
      runTests: (state, traces) => runBaseTests('run', state, traces),
      collectTests: (state, traces) => runBaseTests('collect', state, traces),
      teardown: resolve,
    });
    onReady(async (bytes) => void inbox.emit('message', bytes));
  });
}
