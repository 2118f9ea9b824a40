import { onExit, signals } from 'signal-exit';
import { ignore } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { runEndTasks } from '../platform/process-end.js';

/** Under `npx`, one Ctrl+C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 500;

/** `stop` resolves at the first signal, and `hurry` rejects at a later one. */
export function watchSignals(): { stop: Promise<void>; hurry: Promise<never> } {
  const stop = deferred<void>();
  const hurry = deferred<never>();
  let first: number | undefined;
  const onSignal = (signal: string) => {
    first ??= performance.now();
    stop.resolve();
    if (performance.now() - first > ECHO_MS) hurry.reject(new Error(`${signal} cut short the work under way.`));
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  hurry.promise.catch(ignore);
  return { stop: stop.promise, hurry: hurry.promise };
}

/**
 * Removes this process's sockets on any fatal signal. `serve()` hooks only three signals, since a library must leave
 * the rest to the application. Call this after the user's module has loaded, so that Ctrl+C can end a load that hangs.
 */
export function cleanUpOnSignals(): void {
  const events: NodeJS.EventEmitter = process;
  const earlier = signals.map((signal) => [signal, events.rawListeners(signal) as (() => void)[]] as const);
  onExit((_code, signal) => void (signal && runEndTasks(signal)));
  // signal-exit ends the process if it sees no other listener, so it must run before a `once` listener removes itself.
  for (const [signal, listeners] of earlier) for (const each of listeners) events.off(signal, each).on(signal, each);
  // Keep ignoring SIGXFSZ, as Node does, so that a write past the file size limit fails instead of ending the process.
  events.on('SIGXFSZ', ignore);
}
