/** Runs `task` whenever code in this thread is about to start V8's precise coverage, as test runners do. */
export function beforePreciseCoverage(task: () => void): void {
  if (!process.features.inspector) return;
  const { prototype } = process.getBuiltinModule('node:inspector').Session;
  const original = prototype.post;
  prototype.post = function post(this: unknown, ...args: unknown[]) {
    if (args[0] === 'Profiler.startPreciseCoverage') task();
    return Reflect.apply(original, this, args);
  };
}
