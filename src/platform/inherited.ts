// What a child inherits from its parent: some descriptors and some environment variables.

/** The file descriptor that carries a child's calls. It follows stdin, stdout and stderr. */
export const CALLS_FD = 3;
export const LIFELINE_FD = 4;
export const MEMORY_FD = 5;
/** Only with the option `diagnostics`. */
export const STACKS_FD = 6;
/** Only with the option `handles`. */
export const HANDLES_FD = 7;

/** Set to `child` or `spare` while a child boots, and so while preloaded scripts run. */
export const BOOTING = 'FORKLINE_BOOTING';

/** Set while a child with `maxHeapMb` boots: its parent's `--max-old-space-size`, or 0. */
export const PARENT_HEAP = 'FORKLINE_PARENT_HEAP';

/** Set to `1`, it makes any system use the pipes of Windows, so that all the tests can try them. */
export const PIPE_THREAD = 'FORKLINE_PIPE_THREAD';

/** The variable that says how many forkline parents a process has above it. */
export const DEPTH = 'FORKLINE_DEPTH';

export function depth(): number {
  return Number(process.env[DEPTH]) || 0;
}
