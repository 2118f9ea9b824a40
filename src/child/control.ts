// What a parent tells its child. All of it is JSON.

import type { SourceText } from '../source/types.js';

/** The descriptor of a child's calls, after its standard three. */
export const CALLS_FD = 3;

/** Set to `child` or `spare` while a child boots, and so while preloaded scripts run. */
export const BOOTING = 'FORKLINE_BOOTING';

/** The variables to set, and with `null` to remove. */
export type EnvironmentChanges = Record<string, string | null>;

export interface StartMessage {
  source: SourceText;
  psname: string | undefined;
  cwd: string | undefined;
  /** For a spare, which started with an earlier environment. */
  env: EnvironmentChanges;
  socket: { path: string; address: string; temporary: boolean } | undefined;
  threadsafe: boolean;
  dumped: boolean;
  threads: number | undefined;
  /** Every reply says how much heap is in use. */
  reportsHeap: boolean;
  /** The parent is told which callbacks are awaited. */
  reportsWaits: boolean;
  maxMessageBytes: number;
}

/** What a parent calls on its child. */
export interface Control {
  prepare(start: string): Promise<void>;
  /** Makes and serves the object. Resolves to the process's title. */
  serve(...args: unknown[]): Promise<string>;
  /** Resolves to the one value that the source gives. */
  run(...args: unknown[]): Promise<unknown>;
  codeCache(): Buffer;
  /** Never answers: the process ends. The parent kills it after `grace`. */
  stop(grace: number): Promise<never>;
}
