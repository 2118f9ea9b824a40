import type { Readable } from 'node:stream';
import type { Arguments } from '../rpc/types/arguments.js';
import type { Received, Remote } from '../rpc/types/remote.js';
import type { MapOptions } from './map.js';
import type { PoolStats } from './stats.js';
import type { WorkerStatus } from './status.js';

/** One worker's part in a broadcast. */
export type Outcome<R> = ({ status: 'fulfilled'; value: R } | { status: 'rejected'; reason: unknown }) & {
  pid: number;
};

/** One worker that takes no other calls until this is disposed. */
export interface Lease<T = unknown, Dumped = never> extends Disposable, AsyncDisposable {
  readonly object: Remote<T, Dumped>;
  readonly pid: number;
}

/** The methods that can be called with one argument. */
export type Mappable<T> = unknown extends T
  ? string
  : { [Key in keyof T]-?: T[Key] extends (item: never) => unknown ? Key : never }[keyof T] & string;
type MethodOf<T, Key> = Key extends keyof T ? T[Key] : (item: unknown) => unknown;
export type ItemOf<T, Key, Dumped = never> =
  MethodOf<T, Key> extends (item: infer Item) => unknown ? Arguments<[Item], Dumped>[0] : never;
export type ResultOf<T, Key> = MethodOf<T, Key> extends (item: never) => infer Result ? Awaited<Result> : never;

/** Many workers behind one object. */
export interface Pool<T = unknown, Dumped = never> extends AsyncDisposable {
  /** A proxy whose calls go to a free worker. `withOptions` can give them a `priority` and a `key`. */
  readonly object: Remote<T, Dumped>;
  /** The workers that are starting or take calls. */
  readonly pids: number[];
  /** The workers' output, with `stdio: 'pipe'`. */
  readonly stdout: Readable | undefined;
  readonly stderr: Readable | undefined;
  /**
   * Calls a method with each item, and gives the results. Items are read as they are needed, and small ones are sent in
   * batches. An item that throws ends the loop with its error, which has the item's `index`.
   */
  map<Key extends Mappable<T>>(
    method: Key,
    items: Iterable<ItemOf<T, Key, Dumped>> | AsyncIterable<ItemOf<T, Key, Dumped>>,
    options?: MapOptions,
  ): AsyncGenerator<Received<ResultOf<T, Key>, Dumped>, void>;
  /** Runs `task` here, once for each worker, with a proxy for that worker. */
  broadcast<R>(task: (object: Remote<T, Dumped>) => R): Promise<Outcome<Awaited<R>>[]>;
  /** Waits in the queue as a call does, then reserves one worker for the caller. */
  lease(): Promise<Lease<T, Dumped>>;
  /** Resolves when a call would not be refused by `maxQueue`. */
  room(): Promise<void>;
  /** Resolves when no call is waiting or running. */
  drain(): Promise<void>;
  /** Fixes the number of workers. Resolves when the new ones are ready and the dismissed ones have finished. */
  resize(size: number): Promise<void>;
  /** Replaces the workers one by one, and drops no call. If a new worker cannot start, the old ones stay. */
  reload(): Promise<void>;
  stats(): Required<PoolStats>;
  /** What each worker is doing. No worker is asked, so this answers even if they all spin. */
  workers(): WorkerStatus[];
  /** With the option `diagnostics`: resolves to the text of a worker's JavaScript stack, even while it spins. */
  stack(pid: number): Promise<string>;
  /** Rejects the calls that wait, finishes those that run, and resolves when every worker has been reaped. */
  shutdown(options?: { grace?: number }): Promise<void>;
}
