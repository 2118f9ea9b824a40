// A call that holds a threadsafe object's lock carries a token. The token follows everything that the call causes,
// through callbacks and across processes, so that a re-entrant call can pass the lock.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { shared } from '../base/shared-state.js';

export type Tokens = readonly string[] | undefined;

/** The most locks that one chain of calls remembers. */
export const MAX_TOKENS = 32;

/** The `AsyncLocalStorage` is created for the first token, because on Node 20 it slows every promise in the process. */
const context = shared('context', () => ({}));

export function currentTokens(): Tokens {
  return context.storage?.getStore();
}

export function withTokens<T>(tokens: Tokens, task: () => T): T {
  if (!tokens && !context.storage) return task();
  context.storage ??= new AsyncLocalStorage();
  return context.storage.run(tokens, task);
}

/** Captures the current async context, including the stores of the application's own `AsyncLocalStorage`. */
export function currentContext(): AsyncResource {
  return new AsyncResource('forkline');
}

export function inContext<T>(context: AsyncResource | undefined, task: () => T): T {
  return context ? context.runInAsyncScope(task) : task();
}
