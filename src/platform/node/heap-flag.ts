// V8 rejects a code cache that was made under other flags, and Node then compiles even its own modules from their text.
// The heap's limit is fixed once V8 has started, so a child can put the flag aside while it boots.
import { PARENT_HEAP } from '../inherited.js';

/** Runs `boot` under the parent's `--max-old-space-size`. The child's own flag then comes back, for its threads. */
export function underParentsHeapFlag(boot: () => void): void {
  const ofParent = process.env[PARENT_HEAP];
  delete process.env[PARENT_HEAP];
  const own = process.execArgv.at(-1);
  if (ofParent === undefined || !own?.startsWith('--max-old-space-size=') || process.versions.bun) return boot();
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString(`--max-old-space-size=${ofParent}`);
  try {
    boot();
  } finally {
    setFlagsFromString(own);
  }
}
