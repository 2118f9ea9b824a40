// JetStream's own messages for pulling. The client's `fetch` would ask for its whole count again after a reconnection,
// which is more than a machine has room for, and drops what is on its way when it is stopped.
import type { Msg, Subscription } from '@nats-io/transport-node';
import { ignore } from '../../errors.js';
import { after, deferred } from '../../time.js';
import { CONSUMER, type JobStream } from './job-stream.js';

/** How long one request for jobs stands. One that was sent to a node that has died holds its room a little longer. */
const PULL_MS = 2000;
const SILENCE_MS = PULL_MS + 500;
const EXPIRED = 408;

/** What a machine can tell the engine about a job that it was given. */
export const Verdict: Record<'Done' | 'Running' | 'Returned' | 'NoJob', Buffer> = {
  Done: Buffer.from('+ACK'),
  Running: Buffer.from('+WPI'),
  /** The delay of 50 ms lets another machine have it. */
  Returned: Buffer.from('-NAK {"delay":50000000}'),
  NoJob: Buffer.from('+TERM'),
};

/** One machine's requests for jobs. Each has an inbox to itself, since a job does not say which request it answers. */
export class Pulls {
  readonly #inboxes = new Set<Subscription>();
  /** The inboxes whose last request was met in full, so that nothing more can come for it. */
  readonly #idle: Subscription[] = [];

  constructor(private readonly jobs: JobStream) {}

  /** Resolves once all have come or the request has expired. Rejects if the engine refuses it or is silent. */
  async ask(count: number, onJob: (delivery: Msg) => void): Promise<void> {
    const { nats, clients, inboxPrefix } = this.jobs.engine;
    const { promise, resolve, reject } = deferred<void>();
    const inbox = this.#idle.pop() ?? nats.subscribe(clients.core.createInbox(inboxPrefix), { callback: ignore });
    const reply = inbox.getSubject();
    let owed = count;
    this.#inboxes.add(inbox);
    inbox.callback = (error, message) => {
      if (error) return reject(error);
      if (message.subject === reply)
        return message.headers?.code === EXPIRED ? resolve() : reject(new Error(message.headers?.description));
      onJob(message);
      if (--owed === 0) resolve();
    };
    const request = JSON.stringify({ batch: count, expires: PULL_MS * 1e6 });
    nats.publish(`$JS.API.CONSUMER.MSG.NEXT.${this.jobs.stream}.${CONSUMER}`, request, { reply });
    const cancel = after(SILENCE_MS, () => reject(new Error('no answer')), { keepAlive: false });
    try {
      await promise;
    } finally {
      cancel();
      if (owed === 0) this.#idle.push(inbox);
      else if (this.#inboxes.delete(inbox)) inbox.unsubscribe();
    }
  }

  /** Ends every request. Resolves once the jobs that were on their way have come. */
  withdraw(): Promise<unknown> {
    return Promise.allSettled([...this.#inboxes].map((inbox) => inbox.drain()));
  }
}

/** Sending throws once the connection has closed for good. The engine then gives the job to another machine. */
export function tell(delivery: Msg, verdict: Buffer): void {
  try {
    delivery.respond(verdict);
  } catch {}
}

/**
 * How often the engine has given this job out. Its reply subject says so, after a domain and an account in the long
 * form.
 */
export function timesGiven({ reply = '' }: Msg): number {
  const tokens = reply.split('.');
  return Number(tokens[tokens.length === 9 ? 4 : 6]);
}
