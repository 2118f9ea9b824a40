// Saved at load, so that a test which fakes the clock does not stop the library's own timers. The global ones may be
// a browser's, as under jsdom.
const { setTimeout, clearTimeout, setImmediate, clearImmediate } = process.getBuiltinModule('node:timers');
export const wallClock: () => number = Date.now;
export const nextTick: (task: () => void) => void = process.nextTick;
export const queueMicrotask: (task: () => void) => void = globalThis.queueMicrotask;
const { hrtime } = process;

/** The longest wait that a Node timer can hold. It takes a longer one for 1 ms. */
export const MAX_DELAY: number = 2 ** 31 - 1;
const COUNTDOWN_STEPS = 4;

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Undoes a timer or a subscription. Safe to call twice. */
export type Cancel = () => void;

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
 * As `after`, for a wait on a peer that needs several turns of our own loop. The time passes in steps, and a process
 * that is blocked or suspended uses up one step, however long it is away.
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

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T | PromiseLike<T>): void;
  reject(reason: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T>(): Deferred<T> {
  const parts = {} as Deferred<T>;
  parts.promise = new Promise<T>((resolve, reject) => {
    parts.resolve = resolve;
    parts.reject = reject;
  });
  return parts;
}

type AbortTask = (reason: unknown) => void;
const abortTasks = new WeakMap<AbortSignal, Set<AbortTask>>();

/** Runs `task` when the signal aborts. Any number of tasks share one listener, and none of them holds the signal. */
export function onAbort(signal: AbortSignal, task: AbortTask): Cancel {
  const tasks = abortTasks.get(signal) ?? new Set();
  if (tasks.size === 0) {
    abortTasks.set(signal, tasks);
    signal.addEventListener('abort', runAbortTasks, { once: true });
  }
  tasks.add(task);
  const weak = new WeakRef(signal);
  return () => {
    if (tasks.delete(task) && tasks.size === 0) weak.deref()?.removeEventListener('abort', runAbortTasks);
  };
}

function runAbortTasks(this: AbortSignal): void {
  for (const task of abortTasks.get(this) ?? []) task(this.reason);
  abortTasks.delete(this);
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

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return false;
  return typeof (value as PromiseLike<unknown>).then === 'function';
}

const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** Blocks this thread without using a core. */
export function sleepNow(ms: number): void {
  Atomics.wait(NEVER_NOTIFIED, 0, 0, ms);
}
