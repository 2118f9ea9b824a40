// What a parent tells its child. All of it is JSON.

import type { Vitals } from '../rpc/sync/deadlocks.js';
import type { SourceText } from '../source/types.js';

/** The environment variables to set. `null` removes a variable. */
export type EnvironmentChanges = Record<string, string | null>;

/**
 * What a stopping child has not finished: its output, or its `work`, which is its other writes and its `beforeExit`
 * listeners. It has given up on `abandoned work`.
 */
export type Loss = 'nothing' | 'output' | 'work' | 'abandoned work';

export interface StartMessage {
  source: SourceText;
  name: string | undefined;
  psname: string | undefined;
  argv: readonly string[];
  diagnostics: boolean;
  handles: boolean;
  inspect: boolean;
  cwd: string | undefined;
  /** For a spare, which started with an earlier environment. */
  env: EnvironmentChanges;
  socket: { path: string; secret?: string; address: string; temporary: boolean; isUnclaimed?: boolean } | undefined;
  threadsafe: boolean;
  dumped: boolean;
  threads: number | undefined;
  /** Every reply says whether the child has reached one of these memory limits. */
  recycle: { heapMb?: number; rssMb?: number } | undefined;
  /** The path of this child's link to a compile cache that it shares with others. */
  compileCache?: string | undefined;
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
  /** Creates and serves the object. Resolves to the process's title. */
  serve(...args: unknown[]): Promise<string>;
  /** For `run` with the option `context`: the caller's stores. */
  enter(stores: unknown): void;
  /** Resolves to the one value that the source gives. */
  run(...args: unknown[]): Promise<unknown>;
  codeCache(): Buffer;
  /** Lets a blocked parent check whether the child can still answer, or whether it would wait for ever. */
  vitals(...tokens: string[]): Vitals;
  /** Answers after a turn of the event loop. */
  turn(): Promise<void>;
  /** Never answers: the process ends. The parent kills it after `grace`. */
  stop(grace: number): Promise<never>;
}
