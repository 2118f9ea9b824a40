// Starting, stopping and restarting a child are each written once, as a generator, for both async and blocking callers.
// To wait, a generator yields an async and a sync way of waiting. `drive` uses the first, and `driveSync` the second.
import { types } from 'node:util';

export interface Wait<T> {
  /** If this returns anything but a promise, the generator resumes in the same tick. */
  async(): T | Promise<T>;
  sync(): T;
}

export type Steps<T> = Generator<Wait<unknown>, T, unknown>;

export function* wait<T>(ways: Wait<T>): Steps<T> {
  return (yield ways) as T;
}

/** Whether `driveSync` is running these steps. */
export function isBlocked(): Steps<boolean> {
  return wait({ async: () => false, sync: () => true });
}

/** Runs the steps asynchronously. If `isAbandoned()` is true after a wait, only their `finally` blocks still run. */
export function drive<T>(steps: Steps<T>): Promise<T>;
export function drive(steps: Steps<void>, isAbandoned: () => boolean): Promise<void>;
export async function drive(steps: Steps<unknown>, isAbandoned?: () => boolean): Promise<unknown> {
  let step = steps.next();
  while (!step.done) {
    let [hasFailed, outcome]: [boolean, unknown] = [false, undefined];
    try {
      outcome = step.value.async();
      if (types.isPromise(outcome)) outcome = await outcome;
    } catch (error) {
      [hasFailed, outcome] = [true, error];
    }
    step = isAbandoned?.() ? steps.return(undefined) : hasFailed ? steps.throw(outcome) : steps.next(outcome);
  }
  return step.value;
}

/** Runs the steps without the event loop. */
export function driveSync<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) {
    let [hasFailed, outcome]: [boolean, unknown] = [false, undefined];
    try {
      outcome = step.value.sync();
    } catch (error) {
      [hasFailed, outcome] = [true, error];
    }
    step = hasFailed ? steps.throw(outcome) : steps.next(outcome);
  }
  return step.value;
}
