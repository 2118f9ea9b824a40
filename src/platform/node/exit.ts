/**
 * Makes `end` the last step of every exit, after the hooks of all other code. It must end the process. On a runtime that
 * does not exit through `process.reallyExit`, it never runs.
 */
export function afterExitHooks(end: () => void): void {
  Reflect.set(process, 'reallyExit', end);
}
