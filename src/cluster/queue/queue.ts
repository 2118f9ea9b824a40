import { checkOptions, checkValue, either, integer, invalid, milliseconds, unlimited } from '../../base/options.js';
import { deferred } from '../../base/promises.js';
import { type MapOptions, mapOver } from '../../pool/map.js';
import { Scheduler } from '../../pool/scheduler.js';
import { proxyFor, stubOf } from '../../rpc/proxy.js';
import { DEFAULT_GRACE_MS } from '../../transport/serve.js';
import type { Engine } from '../engine.js';
import { nameRule } from '../options.js';
import type { Parts } from '../parts.js';
import { Caller } from './caller.js';
import { SubmittedJob } from './job.js';
import { JobRunner } from './job-runner.js';
import { countsOf, failedOf } from './overview.js';
import { Producer } from './producer.js';
import { checkPermissions } from './pull.js';
import { JobStore } from './store.js';
import type { JobQueue, QueueOptions, QueueWorker, SubmitOptions } from './types.js';

/** A `map` keeps twice this many jobs in the queue. */
const MAP_CAPACITY = 256;
/** The engine accepts no `max_age` below 100 ms, and stores it in nanoseconds, hence the upper limit. */
const keep = either(integer(100, 9e12), unlimited);
const queueRules = { attempts: integer(1), keep, maxBytes: either(integer(1024), unlimited) };

export function openQueue<T>(
  engine: Engine,
  parts: Parts,
  name: string,
  options: QueueOptions | undefined,
): JobQueue<T> {
  const { attempts = 5, ...bounds } = checkOptions('queue()', options, queueRules);
  const store = new JobStore(engine, name, bounds);
  const producer = new Producer(store, attempts);
  const caller = new Caller(producer);
  parts.add(() => producer.close().then(() => caller.close()), 'last');
  const limits = { capacity: () => MAP_CAPACITY, maxItems: 1 };

  const work = async (pool: { object: unknown }): Promise<QueueWorker> => {
    const scheduler = stubOf(pool?.object)?.target;
    if (!(scheduler instanceof Scheduler)) throw invalid('The argument of work()', 'what pool() resolves to', pool);
    await store.open();
    await checkPermissions(store.jobs);
    const forget = parts.add(() => close());
    const stopped = deferred<void>();
    const runner = new JobRunner(store, scheduler, () => {
      forget();
      stopped.resolve();
    });
    const close: QueueWorker['close'] = async (closeOptions) =>
      runner.stop(checkOptions('close()', closeOptions, { grace: milliseconds }).grace ?? DEFAULT_GRACE_MS);
    return { close, wait: () => stopped.promise, [Symbol.asyncDispose]: () => close() };
  };
  const job = (id: string) => new SubmittedJob(id, producer, parts.signal);
  return {
    object: proxyFor(caller),
    map: (method: string, items: Iterable<unknown>, mapOptions?: MapOptions) =>
      mapOver(caller, limits, method, items, mapOptions),
    submit: (method: string, args?: unknown[], submitOptions?: SubmitOptions) =>
      producer.submit(method, args, submitOptions).then(job),
    job(id: string) {
      checkValue('The id given to job()', id, nameRule);
      return job(id);
    },
    counts: () => countsOf(store),
    failed: () => failedOf(store, job),
    work,
  } as unknown as JobQueue<T>;
}
