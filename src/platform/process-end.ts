// A listener for a signal changes what the application's own see: many count the listeners, and end the process only
// if theirs is the last. So ours is there only while the signal has no other, and then does what Node would have done.

import type { Cancel } from '../base/cancel.js';
import { shared } from '../base/shared-state.js';
import { nextTick } from '../base/time.js';
import { IS_DENO } from './runtime.js';

type Task = (signal: NodeJS.Signals | undefined) => void;

const SIGNALS: readonly unknown[] = ['SIGHUP', 'SIGINT', 'SIGTERM'] satisfies NodeJS.Signals[];
const events: NodeJS.EventEmitter = process;

/** As they were before any served code, which may replace them, as test runners do. */
export const exit: (code?: number) => never = process.exit.bind(process);
export const kill: typeof process.kill = process.kill.bind(process);

/**
 * Runs `task` when the process exits, or when a signal that nobody handles is about to end it. While such a hook is
 * set a busy loop delays those signals, so a parent that only spawns never sets one.
 */
export const onProcessEnd: (task: Task) => Cancel = shared('onProcessEnd', () => addTask);

const tasks = new Set<Task>();

let interceptor: ((signal: NodeJS.Signals) => boolean) | undefined;
let ignored: readonly unknown[] = [];

/** `intercept` hears of each signal that would end the process, and returns true to see to that itself. */
export function interceptSignals(intercept: (signal: NodeJS.Signals) => boolean): void {
  interceptor = intercept;
}

/** Our listener then stays beside any other, so that none takes itself for the last and ends the process. */
export function ignoreSignals(...signals: NodeJS.Signals[]): void {
  ignored = signals;
  for (const signal of signals) review(signal);
}

export function endBySignal(signal: NodeJS.Signals): void {
  try {
    runEndTasks(signal);
    // Theirs are the only listeners now, so they run their hooks.
    if (interceptor && signalExitListeners() > 0) events.emit(signal, signal);
  } finally {
    events.removeAllListeners(signal);
    kill(process.pid, signal);
  }
}

const exitTasks = new Set<() => void>();

/** Runs `task` if this process exits, as it does at once on `process.exit` or an uncaught error. It hooks no signal. */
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
  // Before Node's own listener, which would stop catching the signal.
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

/** The package signal-exit listens only to run its hooks before the process ends, and counts its copies for all to see. */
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
  // Without a number it came from `process.emit`, which ends no process. Deno never gives one.
  if ((number !== undefined || IS_DENO) && !interceptor?.(signal)) endBySignal(signal);
}

/** Runs the tasks of `onProcessEnd`, for whoever ends the process. */
export function runEndTasks(signal: NodeJS.Signals | undefined): void {
  const due = [...tasks].reverse();
  tasks.clear();
  unhook();
  for (const task of due) task(signal);
}
