import { turn } from '../base/time.js';
import { processes } from '../platform/index.js';
import { beforeLeaving } from './before-leaving.js';

/** A worker, a pool or the spares: something with processes that must end before this one does. */
export interface Dependant {
  /** Whether somebody is waiting on it. */
  readonly busy: boolean;
  /**
   * Starts waiting for anything that its process is about to send, if that is worthwhile. Returns whether it is
   * waiting.
   */
  catchUp?(): boolean;
  shutdown(): Promise<unknown>;
}

const dependants = new Set<Dependant>();
let listening = false;
/** Whether the user's own `beforeExit` listeners have already had one event to themselves. */
let yielded = false;

/**
 * When this process runs out of work, its dependants shut down first, so their exit hooks run before this process's.
 */
export function adopt(dependant: Dependant): void {
  dependants.add(dependant);
  watchForExit();
}

export function disown(dependant: Dependant): void {
  dependants.delete(dependant);
}

/** Needed even with no dependants, to reap the guardian, which would become a zombie when a worker thread ends. */
export function watchForExit(): void {
  if (listening) return;
  listening = true;
  // Prepended, so that it counts the user's `once` listeners before they remove themselves.
  process.prependListener('beforeExit', onBeforeExit);
  beforeLeaving.add(shutDownAll);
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
    if (![...dependants].some((dependant) => dependant.busy || dependant.catchUp?.())) void shutDownAll();
  });
}

async function shutDownAll(): Promise<void> {
  await Promise.all([...dependants].map((dependant) => dependant.shutdown()));
  await processes.retire();
}
