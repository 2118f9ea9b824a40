// A child's use of the compile cache that its pool shares. `worker/compile-cache.ts` has the parent's side.
import { rmSync } from 'node:fs';
import { beforePreciseCoverage } from '../platform/node/coverage.js';

/** Node has these from 22.10 on. */
interface WithCompileCache {
  enableCompileCache(folder: string): unknown;
  flushCompileCache(): void;
}

/** Returns a function that writes what has been compiled so far, for the workers that start while this one runs. */
export function useCompileCache(link: string): () => void {
  const module = process.getBuiltinModule('node:module') as unknown as WithCompileCache;
  // Code that comes from a cache has no counters, so V8 would report a branch that never ran as covered.
  beforePreciseCoverage(() => rmSync(link, { force: true }));
  module.enableCompileCache(link);
  return module.flushCompileCache;
}
