// What a parent tells its child. All of it is JSON.

import type { Vitals } from '../rpc/sync/deadlocks.js';
import type { SourceText } from '../source/types.js';

/** The variables to set, and with `null` to remove. */
export type EnvironmentChanges = Record<string, string | null>;

export interface StartMessage {
  source: SourceText;
  psname: string | undefined;
  cwd: string | undefined;
  /** For a spare, which started with an earlier environment. */
  env: EnvironmentChanges;
  socket: { path: string; address: string; temporary: boolean; isUnclaimed?: boolean } | undefined;
  threadsafe: boolean;
  dumped: boolean;
  threads: number | undefined;
  /** Every reply says whether one of these has been reached. */
  recycle: { heapMb?: number; rssMb?: number } | undefined;
  /** The parent is told of each file that is loaded. */
  reportsFiles: boolean;
  maxHeapMb: number | undefined;
  terminal: boolean | undefined;
  nice: number | undefined;
  signals: 'shutdown' | 'ignore';
  grace: number | null;
  copies: boolean;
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
  /** For a blocked parent, which wants to know whether waiting is of any use. */
  vitals(...tokens: string[]): Vitals;
  /** Answers after a turn of the event loop. */
  turn(): Promise<void>;
  /** Never answers: the process ends. The parent kills it after `grace`. */
  stop(grace: number): Promise<never>;
}
