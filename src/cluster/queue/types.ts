import type { MapOptions } from '../../pool/map.js';
import type { Pool } from '../../pool/types.js';
import type { Argument } from '../../rpc/types/arguments.js';
import type { Copy } from '../../rpc/types/copy.js';
import type { AnyFunction, RemoteOf } from '../../rpc/types/kinds.js';
import type { Received, Untyped } from '../../rpc/types/remote.js';

export interface QueueOptions {
  /** How often a job that this process submits is given to a worker before it fails. Default: 5. */
  attempts?: number;
  /** Milliseconds for which the queue keeps an outcome. Default: the queue's current setting, initially a day. */
  keep?: number;
  /**
   * Past this size a new job rejects with `ERR_QUEUE_FULL`. Default: the queue's current setting, initially no limit.
   */
  maxBytes?: number;
}

export interface SubmitOptions {
  /** Submitting an id that is waiting, running or kept adds nothing. Default: a fresh one. */
  id?: string;
  /** Milliseconds before it may run. */
  delay?: number;
  /** Further tries after the method throws. Default: 0. */
  retries?: number;
  /** Milliseconds before the first retry. The pause doubles for each further retry, with jitter. Default: 1,000. */
  backoff?: number;
}

export type JobStatus = 'waiting' | 'delayed' | 'running' | 'done' | 'failed' | 'cancelled' | 'unknown';

/** A submitted job, which any process can ask about. */
export interface Job<Result = unknown> {
  readonly id: string;
  status(): Promise<JobStatus>;
  /** Waits for the job's first outcome, and gives its value or throws its error. */
  result(options?: { timeout?: number; signal?: AbortSignal }): Promise<Result>;
  /**
   * Keeps a waiting job from running, aborts a running job, or discards a failed one. Resolves to `false` if the job is
   * done or unknown.
   */
  cancel(): Promise<boolean>;
  /** Puts a failed job back, with all its retries. Resolves to `false` if it has not failed. */
  retry(): Promise<boolean>;
}

export interface FailedJob extends Job {
  readonly method: string;
  readonly args: unknown[];
  readonly error: unknown;
}

export interface JobCounts {
  waiting: number;
  delayed: number;
  running: number;
  failed: number;
}

/** What a machine publishes on `forkline:job-failed`. */
export interface JobFailure {
  queue: string;
  /** Undefined for a call through `object` or `map`. */
  id: string | undefined;
  method: string;
  error: unknown;
  willRetry: boolean;
}

type ArgsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<Method> = Method extends (...args: never) => infer Result ? Awaited<Result> : never;
type SubmitArgs<Args extends unknown[]> = [] extends Args
  ? [args?: Readonly<Args>, options?: SubmitOptions]
  : [args: Readonly<Args>, options?: SubmitOptions];

type Call<Method> = Method extends (...args: infer Args) => infer Result
  ? (...args: { [Index in keyof Args]: Copyable<Argument<Args[Index]>> }) => Promise<Copy<Received<Awaited<Result>>>>
  : never;

/** Leaves out what would travel by reference. */
type Copyable<T> = T extends unknown ? ([Copy<T>] extends [never] ? never : T) : never;

/** The methods of a `T`, as jobs. */
export type Jobs<T> = unknown extends T
  ? Untyped
  : {
      readonly [Key in keyof T as T[Key] extends AnyFunction ? Exclude<Key, symbol | 'then' | 'toJSON'> : never]: Call<
        T[Key]
      >;
    };

/** This machine's work on a queue. */
export interface QueueWorker extends AsyncDisposable {
  /** Takes no more jobs, and gives those that are running `grace` milliseconds (5,000). The pool stays up. */
  close(options?: { grace?: number }): Promise<void>;
  /** Resolves once it has stopped: it was closed, its pool was shut down, or the cluster has closed. */
  wait(): Promise<void>;
}

/** A pool across machines. */
export interface JobQueue<T = unknown> {
  /** Each call is a durable job that runs at least once, on any machine that works on the queue. Values are copies. */
  readonly object: Jobs<T> & RemoteOf<T>;
  /** As a pool's `map`. Each item is a job. */
  map<Key extends keyof Jobs<T> & string>(
    method: Key,
    items: Jobs<T>[Key] extends (item: infer Item) => unknown ? Iterable<Item> | AsyncIterable<Item> : never,
    options?: MapOptions,
  ): AsyncGenerator<Jobs<T>[Key] extends (item: never) => infer Result ? Awaited<Result> : never, void>;
  /** Resolves once the engine has stored the job. This process may then end. */
  submit<Key extends keyof Jobs<T> & string>(
    method: Key,
    ...rest: SubmitArgs<ArgsOf<Jobs<T>[Key]>>
  ): Promise<Job<ResultOf<Jobs<T>[Key]>>>;
  /** The submitted job with that id. This call does not contact the engine. */
  job<Result = unknown>(id: string): Job<Result>;
  counts(): Promise<JobCounts>;
  /** The submitted jobs that have failed for good, oldest first. */
  failed(): AsyncGenerator<FailedJob, void>;
  /** Runs the queue's jobs on a pool, until it is closed or the pool is shut down. */
  work(pool: Pick<Pool<T>, 'object' | 'pids'>): Promise<QueueWorker>;
}
