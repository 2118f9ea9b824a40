import type { Msg } from '@nats-io/transport-node';
import type { Cancel } from '../../base/cancel.js';
import { after, now } from '../../base/time.js';
import { type Engine, patienceFor, REQUEST_MS } from '../engine.js';

/** A message of this size waits for the connection's window, and is given more time. */
export const LARGE_BYTES = 16_384;
/**
 * nats-server 2.9 admits a message by the size of its body and headers alone. If the subject and framing then take the
 * stream over `max_bytes`, it deletes the oldest messages. Padding every message and the bound to whole blocks prevents
 * that.
 */
export const BLOCK_BYTES = 128;
const PADDING = 'Pad';
/** The size of a stored message's framing, the lines around its headers, and the shortest padding header. */
const FIXED_BYTES = 34 + `NATS/1.0\r\n${PADDING}: 0\r\n\r\n`.length;

const SWEEP_MS = 100;

export interface Receipt {
  seq: number;
  /** The stream had already taken a message with this `Nats-Msg-Id`, at `seq`, and has dropped this one. */
  duplicate?: boolean;
}

interface Waiting {
  subject: string;
  deadline: number;
  resolve(receipt: Receipt): void;
  reject(error: unknown): void;
}

export type Headers = Record<string, string>;

/**
 * Stores messages on the engine. The NATS client's own `publish` constructs three Error objects per message, which is
 * half of a caller's work.
 */
export class Publisher {
  readonly #waiting = new Map<number, Waiting>();
  #cancelSweep: Cancel | undefined;
  #prefix: string | undefined;
  #lastId = 0;

  constructor(private readonly engine: Engine) {}

  /** Tries once. After a timeout, the message may still have been stored. */
  publish(subject: string, bytes: Uint8Array, headers: Headers): Promise<Receipt> {
    if (bytes.length < LARGE_BYTES) return this.#publish(subject, bytes, headers, REQUEST_MS);
    const patience = patienceFor(bytes.length);
    return this.engine.uplink.hold(bytes.length, () => this.#publish(subject, bytes, headers, patience));
  }

  #publish(subject: string, bytes: Uint8Array, fields: Headers, patience: number): Promise<Receipt> {
    const { nats, clients } = this.engine;
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      const headers = clients.core.headers();
      let size = FIXED_BYTES + subject.length + bytes.length;
      for (const [name, value] of Object.entries(fields)) {
        headers.set(name, value);
        size += name.length + Buffer.byteLength(value) + ': \r\n'.length;
      }
      headers.set(PADDING, '0'.repeat(1 + (-size & (BLOCK_BYTES - 1))));
      nats.publish(subject, bytes, { reply: `${this.#listen()}.${id}`, headers });
      this.#waiting.set(id, { subject, deadline: now() + patience, resolve, reject });
      this.#cancelSweep ??= this.#sweepLater();
    });
  }

  #settle(id: number, answer: Msg | Error): void {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    try {
      waiting?.resolve(this.#receiptIn(answer));
    } catch (error) {
      waiting?.reject(error);
    }
  }

  /** One timer checks the deadlines of all pending messages. */
  #sweep(): void {
    const time = now();
    for (const [id, { deadline }] of this.#waiting) if (deadline <= time) this.#settle(id, new Error('timeout'));
    this.#cancelSweep = this.#waiting.size > 0 ? this.#sweepLater() : undefined;
  }

  #sweepLater(): Cancel {
    return after(SWEEP_MS, () => this.#sweep(), { keepAlive: false });
  }

  #receiptIn(answer: Msg | Error): Receipt {
    if (answer instanceof Error) throw answer;
    if (answer.data.length === 0) throw new Error('no responders');
    const receipt = JSON.parse(answer.string());
    if (receipt.error) throw new this.engine.clients.jetstream.JetStreamApiError(receipt.error);
    return receipt;
  }

  #listen(): string {
    if (this.#prefix) return this.#prefix;
    const { nats, clients, inboxPrefix, denials } = this.engine;
    const prefix = clients.core.createInbox(inboxPrefix);
    const fail = (error: Error, subject?: string) => {
      for (const [id, entry] of this.#waiting) if (!subject || entry.subject === subject) this.#settle(id, error);
    };
    nats.subscribe(`${prefix}.*`, {
      callback: (error, receipt) =>
        error ? fail(error) : this.#settle(Number(receipt.subject.slice(prefix.length + 1)), receipt),
    });
    denials.listen((denial) => fail(denial, denial.subject));
    void nats.closed().then(() => fail(new Error('closed')));
    this.#prefix = prefix;
    return prefix;
  }
}
