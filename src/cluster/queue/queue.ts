import { checkOptions, integer, invalid, milliseconds } from '../../options.js';
import { type MapOptions, mapOver } from '../../pool/map.js';
import { Scheduler } from '../../pool/scheduler.js';
import type { Pool } from '../../pool/types.js';
import { handleOf, proxyFor } from '../../rpc/proxy.js';
import type { Argument } from '../../rpc/types/arguments.js';
import type { Copy } from '../../rpc/types/copy.js';
import type { AnyFunction, RemoteOf } from '../../rpc/types/kinds.js';
import type { Received, Untyped } from '../../rpc/types/remote.js';
import { DEFAULT_GRACE_MS } from '../../transport/serve.js';
import { clusterClosed, type Engine } from '../engine.js';
import type { Parts } from '../parts.js';
import { Caller } from './caller.js';
import { JobRunner } from './job-runner.js';
import { JobStream } from './job-stream.js';

export interface QueueOptions {
  /** How often a job that this process submits is given to a worker before it fails. Default: 5. */
  attempts?: number;
}

type Job<Method> = Method extends (...args: infer Args) => infer Result
  ? (...args: { [Index in keyof Args]: Copyable<Argument<Args[Index]>> }) => Promise<Copy<Received<Awaited<Result>>>>
  : never;

/** Leaves out what would travel by reference. */
type Copyable<T> = T extends unknown ? ([Copy<T>] extends [never] ? never : T) : never;

/** The methods of a `T`, as jobs. */
export type Jobs<T> = unknown extends T
  ? Untyped
  : {
      readonly [Key in keyof T as T[Key] extends AnyFunction ? Exclude<Key, symbol | 'then' | 'toJSON'> : never]: Job<
        T[Key]
      >;
    };

/** This machine's work on a queue. */
export interface QueueWorker extends AsyncDisposable {
  /** Takes no more jobs, and gives those that are running `grace` milliseconds (5,000). The pool stays up. */
  close(options?: { grace?: number }): Promise<void>;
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
  /** Runs the queue's jobs on a pool, until it is closed or the pool is shut down. */
  work(pool: Pick<Pool<T>, 'object' | 'pids'>): Promise<QueueWorker>;
}

/** A `map` keeps twice this many jobs in the queue. */
const MAP_CAPACITY = 256;

export function openQueue<T>(
  engine: Engine,
  parts: Parts,
  name: string,
  options: QueueOptions | undefined,
): JobQueue<T> {
  const { attempts = 5 } = checkOptions('queue()', options, { attempts: integer(1) });
  const jobs = new JobStream(engine, name);
  const caller = new Caller(jobs, attempts);
  parts.add(async () => caller.close(), 'last');
  const limits = { capacity: () => MAP_CAPACITY, maxItems: 1 };

  const work = async (pool: { object: unknown }): Promise<QueueWorker> => {
    const scheduler = handleOf(pool?.object)?.target;
    if (!(scheduler instanceof Scheduler)) throw invalid('The argument of work()', 'what pool() resolves to', pool);
    await engine.persist(`open the queue "${name}"`, () => jobs.use(async () => {}));
    if (parts.closed) throw clusterClosed();
    const forget = parts.add(() => close());
    const runner = new JobRunner(jobs, scheduler, forget);
    const close: QueueWorker['close'] = async (closeOptions) =>
      runner.stop(checkOptions('close()', closeOptions, { grace: milliseconds }).grace ?? DEFAULT_GRACE_MS);
    return { close, [Symbol.asyncDispose]: () => close() };
  };
  const map = (method: string, items: Iterable<unknown>, mapOptions?: MapOptions) =>
    mapOver(caller, limits, method, items, mapOptions);
  return { object: proxyFor(caller), map, work } as unknown as JobQueue<T>;
}
