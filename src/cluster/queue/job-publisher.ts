import type { Msg, Subscription } from '@nats-io/transport-node';
import { after } from '../../time.js';
import { REQUEST_MS } from '../engine.js';
import type { JobStream } from './job-stream.js';

/** Stores jobs on the engine. The client's own `publish` builds three errors for each, which is half of a caller's work. */
export class JobPublisher {
  readonly #waiting = new Map<string, (receipt?: Msg) => void>();
  readonly #prefix: string;
  #subscription: Subscription | undefined;
  #lastId = 0;

  constructor(private readonly jobs: JobStream) {
    this.#prefix = jobs.engine.clients.core.createInbox(jobs.engine.inboxPrefix);
  }

  /**
   * Resolves to the job's place in the stream. The engine drops a second copy with the same id, so it is safe to
   * repeat.
   */
  async store(id: string, bytes: Buffer): Promise<number> {
    const { subject, engine } = this.jobs;
    this.#subscription ??= engine.nats.subscribe(`${this.#prefix}.*`, {
      callback: (_error, receipt) => this.#waiting.get(receipt?.subject)?.(receipt),
    });
    const reply = `${this.#prefix}.${++this.#lastId}`;
    const headers = engine.clients.core.headers();
    headers.set('Nats-Msg-Id', id);
    engine.nats.publish(subject, bytes, { reply, headers });
    const receipt = await new Promise<Msg | undefined>((resolve) => {
      const settle = (answer?: Msg) => {
        cancel();
        this.#waiting.delete(reply);
        resolve(answer);
      };
      const cancel = after(REQUEST_MS, settle, { keepAlive: false });
      this.#waiting.set(reply, settle);
    });
    const sequence = receipt?.data.length ? receipt.json<{ seq?: number }>().seq : undefined;
    // After silence or a refusal, the client's own way gives the error that says why.
    return sequence || (await engine.js.publish(subject, bytes, { msgID: id })).seq;
  }
}
