// At an account's limit, a replica of nats-server 2.9 can refuse a job that the stream's leader has accepted. A
// consumer on that replica then skips the job for good. So machines look for such jobs, and add them again.
import type { ConsumerInfo } from '@nats-io/jetstream';
import { unpackJob } from './envelope.js';
import type { JobStore } from './store.js';
import type { Stream } from './stream.js';

/** @internal */
export class SkippedJobs {
  /** At the last look, the consumer was done with every job up to this sequence. */
  #floor = 0;

  constructor(
    private readonly store: JobStore,
    private readonly stream: Stream,
  ) {}

  /**
   * An acknowledged job takes a moment to leave its stream, so a job counts as skipped only if the consumer was already
   * past it at the previous check.
   */
  async addAgain(): Promise<void> {
    const { store, stream } = this;
    if (stream.replicas === 1) return;
    const progress = await stream.progress();
    const floor = progress ? floorOf(progress) : 0;
    const last = Math.min(this.#floor, floor);
    this.#floor = floor;
    const state = await stream.state();
    if (!state?.messages || state.first_seq > last) return;
    // Only submitted jobs have such subjects. A call is looked after by its caller, which submits it again.
    const readFrom = (seq: number) => stream.read(`${stream.subject}.*`, seq);
    for (let each = await readFrom(state.first_seq); each && each.seq <= last; each = await readFrom(each.seq + 1)) {
      const job = unpackJob(each.data);
      if (!job) continue;
      await store.add(job, `${job.envelope.replyTo}.${each.seq}.skipped`);
      await stream.remove(each.seq);
    }
  }
}

/** The consumer is done with every job up to this sequence. @internal */
export function floorOf({ num_ack_pending: running, delivered, ack_floor: floor }: ConsumerInfo): number {
  return (running === 0 ? delivered : floor).stream_seq;
}
