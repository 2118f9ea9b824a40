// Speaks JetStream's pull protocol directly. The NATS client's `fetch` asks for its whole count again after a
// reconnection, which is more than a machine has room for. It also drops the jobs in flight when it is stopped.
import type { Msg, Subscription } from '@nats-io/transport-node';
import { ignore } from '../../base/errors.js';
import { type Deferred, deferred } from '../../base/promises.js';
import { after, atMost } from '../../base/time.js';
import { REQUEST_MS } from '../engine.js';
import { CONSUMER, type Stream } from './stream.js';

/** How long a pull request stays open, and so how long an idle machine can take to close. */
const PULL_MS = 500;
/** How long an unanswered request, such as one sent to a dead node, keeps the pool's capacity reserved. */
const SILENCE_MS = 2500;
/** What the engine counts for a job beyond its value. */
const OVERHEAD_BYTES = 8192;
/** The statuses that end a request normally: it expired, there is no job, or the next job would exceed `max_bytes`. */
const ENDED = /^(408|404)|MaxBytes$/;
/**
 * From nats-server 2.10 on, this status follows the last job of a request that had bytes to spare. It is ignored,
 * because the inbox may already be serving the next request.
 */
const MET = 'Batch Completed';

/** What a machine can tell the engine about a job that it was given. */
export const Verdict: Record<'Done' | 'Running' | 'Returned' | 'NoJob', Buffer> = {
  Done: Buffer.from('+ACK'),
  Running: Buffer.from('+WPI'),
  /** The delay lets another machine have it. */
  Returned: later(50),
  NoJob: Buffer.from('+TERM'),
};

/** The verdict that makes the engine redeliver a job after `ms`. */
export function later(ms: number): Buffer {
  return Buffer.from(`-NAK {"delay":${Math.ceil(ms)}000000}`);
}

/**
 * One machine's requests for jobs. Each has an inbox to itself, since a job does not say which request it answers.
 * @internal
 */
export class Pulls {
  /** Each inbox, with a promise for the end of its latest request. */
  readonly #inboxes = new Map<Subscription, Deferred<void>>();
  /** The inboxes that can be reused: their last request got all its jobs, so no more can arrive for it. */
  readonly #idle: Subscription[] = [];

  readonly #subject: string;

  constructor(private readonly stream: Stream) {
    this.#subject = pullSubject(stream);
  }

  /**
   * Asks for at most `wanted` jobs, and about the bytes of one large one. Resolves once those have come or the request
   * has ended, and rejects if the engine refuses it or is silent. A job that was on its way can still come after that.
   */
  async ask(wanted: number, onJob: (delivery: Delivery) => void, waits = true): Promise<void> {
    const { engine, consumer } = this.stream;
    const { nats, clients, inboxPrefix } = engine;
    const end = deferred<void>();
    const { promise, resolve, reject } = end;
    const inbox = this.#idle.pop() ?? nats.subscribe(clients.core.createInbox(inboxPrefix), { callback: ignore });
    const reply = inbox.getSubject();
    let owed = Math.min(wanted, consumer?.max_batch || Infinity);
    this.#inboxes.set(inbox, end);
    inbox.callback = (error, message) => {
      if (error) return reject(error);
      if (message.subject === reply) {
        const status = `${message.headers?.code} ${message.headers?.description}`;
        if (!status.endsWith(MET)) ENDED.test(status) ? resolve() : reject(new Error(status));
        return;
      }
      onJob(deliveryOf(message));
      if (--owed === 0) resolve();
    };
    const bytes =
      owed > 1 ? Math.min(engine.maxValueBytes + OVERHEAD_BYTES, consumer?.max_bytes || Infinity) : undefined;
    const expires = waits ? Math.min(PULL_MS * 1e6, consumer?.max_expires || Infinity) : undefined;
    const request = JSON.stringify({ batch: owed, max_bytes: bytes, expires, no_wait: !waits || undefined });
    nats.publish(this.#subject, request, { reply });
    const cancel = after(SILENCE_MS, () => reject(new Error('no answer')), { keepAlive: false });
    try {
      await promise;
    } finally {
      cancel();
      if (owed === 0) this.#idle.push(inbox);
      else void this.#drain(inbox);
    }
  }

  /**
   * Resolves once every request has ended and its jobs have arrived. Requests get time to expire, because the engine
   * cannot cancel one, and a job that it delivers to a closing inbox loses an attempt.
   */
  async withdraw(): Promise<void> {
    const standing = [...this.#inboxes];
    await atMost(2 * PULL_MS, Promise.allSettled(standing.map(([, end]) => end.promise)));
    await Promise.all(standing.map(([inbox]) => this.#drain(inbox)));
    await this.stream.engine.nats.flush().catch(ignore);
    for (const [, end] of standing) end.resolve();
  }

  async #drain(inbox: Subscription): Promise<void> {
    if (this.#inboxes.delete(inbox)) await inbox.drain().catch(ignore);
  }
}

/**
 * Rejects if this NATS user may not ask for jobs or report on them, which the engine would leave unanswered.
 * @internal
 */
export function checkPermissions(stream: Stream): Promise<void> {
  const { engine, name, queue } = stream;
  const messages: [string, Buffer][] = [
    [pullSubject(stream), Buffer.alloc(0)],
    [`$JS.ACK.${name}.${CONSUMER}.1.0.0.0.0`, Verdict.Running],
  ];
  return engine.persist(`work on "${queue}"`, () => atMost(REQUEST_MS, engine.denials.probe(messages)));
}

function pullSubject({ name }: Stream): string {
  return `$JS.API.CONSUMER.MSG.NEXT.${name}.${CONSUMER}`;
}

/** Sending throws once the connection has closed for good. The engine then gives the job to another machine. */
export function tell({ message }: Delivery, verdict: Buffer): void {
  try {
    message.respond(verdict);
  } catch {}
}

/** One delivery of a job to a machine. */
export interface Delivery {
  readonly message: Msg;
  /** How often the engine has given the job out, and its place in the stream. */
  readonly times: number;
  readonly sequence: number;
}

/** Reads the delivery count and sequence from the reply subject, whose long form adds a domain and an account. */
function deliveryOf(message: Msg): Delivery {
  const tokens = message.reply?.split('.', 10) ?? [];
  const at = tokens.length === 9 ? 4 : 6;
  return { message, times: Number(tokens[at]), sequence: Number(tokens[at + 1]) };
}
