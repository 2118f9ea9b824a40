import { createRequire } from 'node:module';
import type { Cancel } from '../time.js';

/**
 * Runs `task` when the process exits, or when a signal that nobody handles is about to end it. While such a hook is
 * set a busy loop ignores Ctrl+C, so a parent that only spawns never sets one.
 */
export function onProcessEnd(task: (signal: NodeJS.Signals | null) => void): Cancel {
  const { onExit }: typeof import('signal-exit') = createRequire(import.meta.url)('signal-exit');
  return onExit((_code, signal) => void task(signal));
}
