// The counts and the failed jobs of a queue. The engine maintains the counts, so their cost does not grow with the
// queue.
import { ignore } from '../../base/errors.js';
import { decodeList } from '../copies.js';
import { Delays } from './delays.js';
import { endingOf, type JobStore, unpackFailure } from './store.js';
import type { FailedJob, Job, JobCounts } from './types.js';

/** @internal */
export async function countsOf(store: JobStore): Promise<JobCounts> {
  const count = () =>
    Promise.all(
      [store.jobs, store.delayed, store.failures].map(async (stream) => (await stream.state())?.messages ?? 0),
    );
  const look = () => Promise.all([count(), store.jobs.progress()]);
  let [sizes, progress] = await look();
  // If no machine is working on the queue, jobs that are due are still among the delayed, so move them first.
  if (sizes[1] && (await new Delays(store).sweep().catch(ignore))) [sizes, progress] = await look();
  const [unfinished = 0, delayed = 0, failed = 0] = sizes;
  const running = Math.min(unfinished, progress?.num_ack_pending ?? 0);
  return { waiting: unfinished - running, delayed, running, failed };
}

/**
 * Stops at the failure that was last when the listing began, so a job that is retried and fails again is not listed
 * twice.
 * @internal
 */
export async function* failedOf(store: JobStore, jobFor: (id: string) => Job): AsyncGenerator<FailedJob, void> {
  const { failures } = store;
  const { first_seq: first = 1, last_seq: last = 0 } = (await failures.state()) ?? {};
  for (let seq = Math.max(1, first); seq <= last; seq++) {
    const stored = await failures.read(`${failures.subject}.*`, seq);
    if (!stored || stored.seq > last) return;
    seq = stored.seq;
    const { envelope, args, outcome } = unpackFailure(stored) ?? {};
    if (envelope?.id === undefined || !args || !outcome) continue;
    // A crash of the engine can bring back the failure of a job that has been cancelled, or has succeeded since.
    const latest = await store.outcomeOf(envelope.id);
    if (latest && endingOf(latest) !== 'failed') {
      await failures.remove(seq);
      continue;
    }
    yield Object.assign(jobFor(envelope.id), {
      method: envelope.method.join('.'),
      args: decodeList(args),
      error: outcome[1],
    });
  }
}
