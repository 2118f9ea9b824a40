import { type Cancel, onAbort } from './cancel.js';
import { deferred } from './promises.js';

// Saved at load, so that a test which fakes the clock does not stop the library's own timers. The timers come from
// `node:timers` because the global ones may be a browser's, as under jsdom.
const { setTimeout, clearTimeout, setImmediate, clearImmediate } = process.getBuiltinModule('node:timers');
export const wallClock: () => number = Date.now;
export const nextTick: (task: () => void) => void = process.nextTick;
export const queueMicrotask: (task: () => void) => void = globalThis.queueMicrotask;
const { hrtime } = process;

/** The longest delay that a Node timer supports. Node treats a longer delay as 1 ms. */
export const MAX_DELAY: number = 2 ** 31 - 1;
const COUNTDOWN_STEPS = 4;

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/**
 * Runs `task` once `ms` have passed and waiting input has been read. A process that was blocked or suspended wakes to
 * both an overdue timer and the reply that came meanwhile, and the reply must win.
 */
export function after(ms: number, task: () => void, { keepAlive = true }: { keepAlive?: boolean } = {}): Cancel {
  let immediate: NodeJS.Immediate | undefined;
  const timer =
    ms === Number.POSITIVE_INFINITY
      ? undefined
      : setTimeout(() => (immediate = setImmediate(task)), Math.min(ms, MAX_DELAY));
  if (!keepAlive) timer?.unref();
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}

/**
 * Like `after`, for waiting on a peer when the exchange needs several turns of our event loop. The time is split into
 * steps, and however long this process is blocked or suspended, it loses only one step.
 */
export function countDown(ms: number, task: () => void, options?: { keepAlive?: boolean }): Cancel {
  let cancel: Cancel;
  const wait = (steps: number): void => {
    cancel = after(Math.ceil(ms / COUNTDOWN_STEPS), steps > 1 ? () => wait(steps - 1) : task, options);
  };
  wait(ms === 0 ? 1 : COUNTDOWN_STEPS);
  return () => cancel();
}

/** Resolves after the event loop has polled for input. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Waits for `work`, but no longer than `ms`. */
export async function atMost(ms: number, work: Promise<unknown>, timer: typeof after = after): Promise<void> {
  const timeUp = deferred<void>();
  const cancel = timer(ms, timeUp.resolve);
  await Promise.race([work, timeUp.promise]).finally(cancel);
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const end = () => {
      cancelTimer();
      unwatch?.();
      resolve();
    };
    const cancelTimer = after(ms, end);
    const unwatch = signal && onAbort(signal, end);
  });
}

const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** Blocks this thread without using a core. */
export function sleepSync(ms: number): void {
  Atomics.wait(NEVER_NOTIFIED, 0, 0, ms);
}
