// What it takes to know that no code can reach the memory behind an `ArrayBuffer` any longer.
import { type Context, createContext, runInContext } from 'node:vm';
import { collectGarbage } from './v8-flags.js';

let scratch: Context | undefined;

/**
 * Makes the buffer's own methods refuse to detach it. A byte stream still can. `markAsUntransferable` stops that too on
 * some versions of Node, but those then abort if a thread ends while the buffer exists.
 */
export function refuseTransfer(buffer: ArrayBuffer): void {
  for (const name of ['transfer', 'transferToFixedLength'])
    if (name in buffer) Object.defineProperty(buffer, name, { value: refuse });
}

function refuse(): never {
  throw new TypeError('A shared buffer cannot be transferred. Use slice() for a copy.');
}

/**
 * Collects garbage, and clears every `WeakRef` to it. V8 keeps the target of a `WeakRef` until a queue of microtasks has
 * run, which in a synchronous loop never happens. So this runs the empty queue of another context first.
 */
export function collectWeakTargets(): void {
  scratch ??= createContext({}, { microtaskMode: 'afterEvaluate' });
  runInContext('', scratch);
  collectGarbage();
}
