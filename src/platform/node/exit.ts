/**
 * Makes `end` the last step of every exit, after all other exit hooks. `end` must terminate the process. It never runs
 * on a runtime that does not exit through `process.reallyExit`.
 */
export function afterExitHooks(end: () => void): void {
  Reflect.set(process, 'reallyExit', end);
}
