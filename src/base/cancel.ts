/** Undoes a timer or a subscription. Safe to call twice. */
export type Cancel = () => void;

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
