import type { Msg } from '@nats-io/transport-node';
import { after } from '../../time.js';
import { type Engine, REQUEST_MS, WINDOW_BYTES } from '../engine.js';

/** A message of this size waits for the connection's window, and is given more time. */
export const LARGE_BYTES = 16_384;
/** The slowest link that is waited for, 4 Mbit/s. */
const BYTES_PER_MS = 500;

export interface Receipt {
  seq: number;
  /** The stream had already taken a message with this `Nats-Msg-Id`, at `seq`, and has dropped this one. */
  duplicate?: boolean;
}

export type Headers = Record<string, string>;

/**
 * Stores messages on the engine. The client's own `publish` builds three errors for each, which is half of a caller's
 * work.
 */
export class Publisher {
  readonly #waiting = new Map<string, { subject: string; settle(answer: Msg | Error): void }>();
  #prefix: string | undefined;
  #lastId = 0;

  constructor(private readonly engine: Engine) {}

  /** One try. If that meets silence, the message may have been stored all the same. */
  publish(subject: string, bytes: Uint8Array, headers: Headers): Promise<Receipt> {
    if (bytes.length < LARGE_BYTES) return this.#publish(subject, bytes, headers, REQUEST_MS);
    const patience = REQUEST_MS + (WINDOW_BYTES + bytes.length) / BYTES_PER_MS;
    return this.engine.uplink.hold(bytes.length, () => this.#publish(subject, bytes, headers, patience));
  }

  async #publish(subject: string, bytes: Uint8Array, fields: Headers, patience: number): Promise<Receipt> {
    const { nats, clients } = this.engine;
    const reply = `${this.#listen()}.${++this.#lastId}`;
    const headers = clients.core.headers();
    for (const name in fields) headers.set(name, fields[name] as string);
    nats.publish(subject, bytes, { reply, headers });
    const answer = await new Promise<Msg | Error | undefined>((resolve) => {
      const settle = (answer?: Msg | Error) => {
        cancel();
        this.#waiting.delete(reply);
        resolve(answer);
      };
      const cancel = after(patience, settle);
      this.#waiting.set(reply, { subject, settle });
    });
    if (answer instanceof Error) throw answer;
    if (!answer?.data.length) throw new Error(answer ? 'no responders' : 'timeout');
    const receipt = JSON.parse(answer.string());
    if (receipt.error) throw new clients.jetstream.JetStreamApiError(receipt.error);
    return receipt;
  }

  #listen(): string {
    if (this.#prefix) return this.#prefix;
    const { nats, clients, inboxPrefix, denials } = this.engine;
    const prefix = clients.core.createInbox(inboxPrefix);
    const fail = (error: Error, subject?: string) => {
      for (const entry of this.#waiting.values()) if (!subject || entry.subject === subject) entry.settle(error);
    };
    nats.subscribe(`${prefix}.*`, {
      callback: (error, receipt) => (error ? fail(error) : this.#waiting.get(receipt.subject)?.settle(receipt)),
    });
    denials.listen((denial) => fail(denial, denial.subject));
    void nats.closed().then(() => fail(new Error('closed')));
    this.#prefix = prefix;
    return prefix;
  }
}
