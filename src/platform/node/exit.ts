/**
 * Makes `end` the last step of every exit, after all other exit hooks. `end` must terminate the process. It never runs
 * on a runtime that does not exit through `process.reallyExit`.
 */
export function afterExitHooks(end: () => void): void {
  Reflect.set(process, 'reallyExit', end);
}

/** Whether a file operation, a write, a connect or a name look-up is under way. Those end by themselves. */
export function hasRequests(): boolean {
  return process.getActiveResourcesInfo?.().some((name) => /Req|(Write|Connect|Shutdown|Send)Wrap/.test(name)) ?? false;
}
