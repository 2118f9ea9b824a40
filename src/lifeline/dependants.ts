import { turn } from '../base/time.js';
import { processes } from '../platform/index.js';
import { beforeLeaving } from './before-leaving.js';

/** A worker, a pool or the spares: something with processes that must end before this one does. */
export interface Dependant {
  /** Whether somebody is waiting on it. */
  readonly busy: boolean;
  /** Starts to wait for what its process is about to send, if that is worth it, and says whether it has. */
  catchUp?(): boolean;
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
