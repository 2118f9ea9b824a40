// NATS does not reply to a message that its sender may not publish. It reports a permission violation as a status event
// of the connection instead.
import type { NatsConnection } from '@nats-io/transport-node';
import type { Cancel } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { turn } from '../base/time.js';

export type Denial = Error & { operation: 'publish' | 'subscription'; subject: string };

/** @internal */
export class Denials {
  readonly #listeners = new Set<(denial: Denial) => void>();

  constructor(private readonly nats: NatsConnection) {
    this.#watch().catch(ignore);
  }

  listen(listener: (denial: Denial) => void): Cancel {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Sends messages that do nothing, and rejects if one of them is denied. */
  async probe(messages: [subject: string, body: Uint8Array][]): Promise<void> {
    let denied: Denial | undefined;
    const cancel = this.listen((denial) => {
      if (messages.some(([subject]) => subject === denial.subject)) denied ??= denial;
    });
    try {
      for (const [subject, body] of messages) this.nats.publish(subject, body);
      await this.nats.flush();
      await turn();
    } finally {
      cancel();
    }
    if (denied) throw denied;
  }

  async #watch(): Promise<void> {
    for await (const status of this.nats.status()) {
      if (status.type !== 'error' || status.error.name !== 'PermissionViolationError') continue;
      for (const listener of [...this.#listeners]) listener(status.error as Denial);
    }
  }
}
