import { setTimeout as sleep } from 'node:timers/promises';

/** Polls for a state that sends no event, such as another process's death. Resolves to the first truthy result. */
export async function until(check, what, limitMs = 20_000) {
  const deadline = performance.now() + limitMs;
  for (;;) {
    const late = performance.now() > deadline;
    const result = await check();
    if (result) return result;
    if (late) throw new Error(`After ${limitMs} ms, still waiting for ${typeof what === 'function' ? what() : what}`);
    await sleep(5);
  }
}

/** Stops this thread, as synchronous work does. */
export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}
