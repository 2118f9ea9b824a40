import { beforeLeaving } from '../child/leaving.js';
import { guardian } from './guardian.js';

/** A worker, a pool or the spares: something with processes that must end before this one does. */
export interface Dependant {
  /** Whether somebody is waiting on it. */
  readonly busy: boolean;
  shutdown(): Promise<unknown>;
}

const dependants = new Set<Dependant>();
let listening = false;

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
  process.on('beforeExit', onBeforeExit);
  beforeLeaving.add(shutDownAll);
}

function onBeforeExit(): void {
  // The user's own listeners go first, since one of them may make a last call.
  queueMicrotask(() => {
    if (![...dependants].some((dependant) => dependant.busy)) void shutDownAll();
  });
}

async function shutDownAll(): Promise<void> {
  await Promise.all([...dependants].map((dependant) => dependant.shutdown()));
  guardian.retire();
}
