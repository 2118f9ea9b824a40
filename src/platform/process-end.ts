// Adding a signal listener affects the application's listeners: many end the process only if no other listener exists.
// So ours is installed only while the signal has no other listener, and it does what Node does by default.

import type { Cancel } from '../base/cancel.js';
import { shared } from '../base/shared-state.js';
import { nextTick } from '../base/time.js';
import { IS_DENO, IS_WINDOWS } from './runtime.js';

type Task = (signal: NodeJS.Signals | undefined) => void;

const SIGNALS: readonly unknown[] = ['SIGHUP', 'SIGINT', 'SIGTERM'] satisfies NodeJS.Signals[];
const events: NodeJS.EventEmitter = process;

/** Saved at load, because served code such as a test runner may replace `process.exit` and `process.kill`. */
export const exit: (code?: number) => never = process.exit.bind(process);
export const kill: typeof process.kill = process.kill.bind(process);

/**
 * Runs `task` when the process exits, or when an unhandled signal is about to end it. While a task is registered, a
 * busy loop delays those signals, so a parent that only spawns children never registers one.
 */
export const onProcessEnd: (task: Task) => Cancel = shared('onProcessEnd', () => addTask);

const tasks = new Set<Task>();

let interceptor: ((signal: NodeJS.Signals) => boolean) | undefined;
let ignored: readonly unknown[] = [];

/** `intercept` is called for each signal that would end the process, and returns true if it handles the signal. */
export function interceptSignals(intercept: (signal: NodeJS.Signals) => boolean): void {
  interceptor = intercept;
}

/**
 * Keeps our listener installed for these signals, so that no other listener thinks it is alone and ends the process.
 */
export function ignoreSignals(...signals: NodeJS.Signals[]): void {
  ignored = signals;
  for (const signal of signals) review(signal);
}

export function endBySignal(signal: NodeJS.Signals): void {
  try {
    runEndTasks(signal);
    // Only signal-exit's listeners are left, so emitting the signal makes them run their hooks.
    if (interceptor && signalExitListeners() > 0) events.emit(signal, signal);
  } finally {
    events.removeAllListeners(signal);
    // Windows has no signals. Node ends a process for a few of their names, and throws for the others.
    kill(process.pid, IS_WINDOWS ? 'SIGKILL' : signal);
  }
}

const exitTasks = new Set<() => void>();

/** Runs `task` on the `exit` event, as after `process.exit` or an uncaught error. It adds no signal listener. */
export function onExit(task: () => void): Cancel {
  if (exitTasks.add(task).size === 1) process.prependListener('exit', runExitTasks);
  return () => void (exitTasks.delete(task) && exitTasks.size === 0 && process.off('exit', runExitTasks));
}

function runExitTasks(): void {
  // A task may start another child, which has a task of its own.
  for (const task of [...exitTasks]) task();
}

function addTask(task: Task): Cancel {
  if (tasks.add(task).size === 1) hook();
  return () => void (tasks.delete(task) && tasks.size === 0 && unhook());
}

function hook(): void {
  // `review` must run before Node's own `removeListener` listener, which would stop catching the signal.
  events.on('exit', onProcessExit).on('newListener', onAdded).prependListener('removeListener', review);
  for (const signal of SIGNALS) review(signal);
}

function unhook(): void {
  events.off('removeListener', review).off('newListener', onAdded).off('exit', onProcessExit);
  for (const signal of SIGNALS) events.off(signal as string, onSignal);
}

function onAdded(event: unknown, listener: unknown): void {
  if (listener !== onSignal && SIGNALS.includes(event)) nextTick(() => review(event));
}

function review(event: unknown): void {
  // The system does not let a signal's default action end process 1.
  if (!SIGNALS.includes(event) || tasks.size === 0 || process.pid === 1) return;
  const listeners = events.listeners(event as string);
  const isThere = listeners.includes(onSignal);
  const isWanted =
    ignored.includes(event) || listeners.length - Number(isThere) <= (interceptor ? signalExitListeners() : 0);
  if (isWanted && !isThere) events.on(event as string, onSignal);
  else if (!isWanted && isThere) events.off(event as string, onSignal);
}

/** Counts the listeners of the signal-exit package, which only run exit hooks. The package publishes this count. */
function signalExitListeners(): number {
  const emitters = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  return emitters.reduce((count, emitter) => count + (Number(emitter?.count) || 0), 0);
}

function onProcessExit(): void {
  runEndTasks(undefined);
}

function onSignal(signal: NodeJS.Signals, number?: number): void {
  // An event without a signal number came from `process.emit`, and must not end the process. Deno never passes one.
  if ((number !== undefined || IS_DENO) && !interceptor?.(signal)) endBySignal(signal);
}

/** Runs the tasks of `onProcessEnd`, for whoever ends the process. */
export function runEndTasks(signal: NodeJS.Signals | undefined): void {
  const due = [...tasks].reverse();
  tasks.clear();
  unhook();
  for (const task of due) task(signal);
}
