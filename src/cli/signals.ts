import { ignore } from '../errors.js';
import { deferred } from '../time.js';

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
