// Saved at load, so that a test which fakes the clock does not stop the library's own timers.
const { setTimeout, clearTimeout, setImmediate, clearImmediate } = globalThis;
export const wallClock: () => number = Date.now;
export const nextTick: (task: () => void) => void = process.nextTick;

/** Undoes a timer or a subscription. Safe to call twice. */
export type Cancel = () => void;

/**
 * Runs `task` once `ms` have passed and waiting input has been read. A process that was blocked or suspended wakes to
 * both an overdue timer and the reply that came meanwhile, and the reply must win.
 */
export function after(ms: number, task: () => void, { keepAlive = true }: { keepAlive?: boolean } = {}): Cancel {
  let immediate: NodeJS.Immediate | undefined;
  const timer = ms === Number.POSITIVE_INFINITY ? undefined : setTimeout(() => (immediate = setImmediate(task)), ms);
  if (!keepAlive) timer?.unref();
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}

/** Resolves after the event loop has polled for input. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Waits for `work`, but no longer than `ms`. */
export async function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  const timeUp = deferred<void>();
  const cancel = after(ms, timeUp.resolve);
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
