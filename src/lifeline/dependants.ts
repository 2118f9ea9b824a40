import { type Cancel, turn } from '../time.js';
import { beforeLeaving } from './before-leaving.js';
import { guardian } from './guardian.js';

/** A worker, a pool or the spares: something with processes that must end before this one does. */
export interface Dependant {
  /** Whether somebody is waiting on it. */
  readonly busy: boolean;
  shutdown(): Promise<unknown>;
}

const dependants = new Set<Dependant>();
let listening = false;
/** Whether the user's own `beforeExit` listeners have had a round to themselves. */
let yielded = false;

/** When this process runs out of work, its dependants shut down first, so their exit hooks run before its own. */
export function adopt(dependant: Dependant): void {
  dependants.add(dependant);
  watchForExit();
}

export function disown(dependant: Dependant): void {
  dependants.delete(dependant);
}

/** Also needed with no dependant, to reap the guardian: a thread that ends would leave it a zombie. */
export function watchForExit(): void {
  if (listening) return;
  listening = true;
  // First, so that it can count a `once` listener before that is removed.
  process.prependListener('beforeExit', onBeforeExit);
  beforeLeaving.add(shutDownAll);
}

const exitTasks = new Set<() => void>();

/** Runs `task` if this process exits first, as it does at once on `process.exit` or an uncaught error. */
export function onParentExit(task: () => void): Cancel {
  if (exitTasks.add(task).size === 1) process.prependListener('exit', runExitTasks);
  return () => void (exitTasks.delete(task) && exitTasks.size === 0 && process.off('exit', runExitTasks));
}

function runExitTasks(): void {
  // A task may start another child, which has a task of its own.
  for (const task of [...exitTasks]) task();
}

function onBeforeExit(): void {
  // The user's own listeners go first, since the work that they start may make a last call. The immediate makes sure
  // that the event comes again when that work is done.
  if (!yielded && dependants.size > 0 && process.listenerCount('beforeExit') > 1) {
    yielded = true;
    void turn();
    return;
  }
  void Promise.resolve().then(() => {
    if (![...dependants].some((dependant) => dependant.busy)) void shutDownAll();
  });
}

async function shutDownAll(): Promise<void> {
  await Promise.all([...dependants].map((dependant) => dependant.shutdown()));
  await guardian.retire();
}
