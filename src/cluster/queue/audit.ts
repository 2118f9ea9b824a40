// Finds jobs that have left the queue while their caller still waits. Looking a job up downloads all of it, so the
// audit skips a job that a machine has just reported, and one whose state the stream's counters already show.

import { WINDOW_BYTES } from '../engine.js';
import { type StoredJob, unpackJob } from './envelope.js';
import { floorOf } from './skipped.js';
import { CONSUMER, type Stream } from './stream.js';

const MAX_LOOKUPS = 256;

export interface Audited extends StoredJob {
  /** Its place in the stream, once the engine has accepted it. */
  sequence: number | undefined;
  /**
   * `audits` counts audits since a machine last reported the job. `missing` counts those in a row that found it gone.
   */
  audits: number;
  missing: number;
}

/** @internal */
export async function findLost<Job extends Audited>(stream: Stream, jobs: Job[]): Promise<Job[]> {
  const overdue = jobs.filter((job) => job.sequence !== undefined && job.audits++ > 0);
  if (overdue.length === 0) return [];
  const { streams, consumers } = stream.engine.manager;
  const [{ state }, progress] = await stream.use(() =>
    Promise.all([streams.info(stream.name), consumers.info(stream.name, CONSUMER)]),
  );
  const { delivered, num_pending: pending } = progress;
  // While the consumer has jobs pending, a job that has not been delivered yet is assumed to be among them.
  const started = overdue.filter(({ sequence = Infinity }) => pending === 0 || sequence <= delivered.stream_seq);
  const ranked = started.map((job) => ({ job, rank: Math.random() - job.missing })).sort((a, b) => a.rank - b.rank);
  let [lookups, bytes] = [0, 0];
  const look = async ({ job }: { job: Job }) => {
    const { sequence = 0, envelope, args } = job;
    let isGone = state.messages === 0 || sequence < state.first_seq;
    if (!isGone) {
      if (lookups++ >= MAX_LOOKUPS || bytes >= WINDOW_BYTES) return;
      // A job that was gone at the last audit has nothing to download, so its bytes do not count.
      if (job.missing === 0) bytes += args.length;
      const stored = await stream.read(undefined, sequence);
      isGone = !stored || unpackJob(stored.data)?.envelope.replyTo !== envelope.replyTo;
      // The consumer has skipped the job (see `skipped.ts`). Remove it, so that the next audits report it as lost.
      if (!isGone && stream.replicas > 1 && sequence <= floorOf(progress)) await stream.remove(sequence);
    }
    job.missing = isGone && job.audits > 0 ? job.missing + 1 : 0;
  };
  await Promise.all(ranked.map(look));
  // A job must be missing twice: the first time, its outcome may still be on its way.
  return started.filter((job) => job.missing > 1);
}
