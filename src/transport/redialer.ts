import { ForklineError, messageOf } from '../base/errors.js';
import { bare } from '../base/options.js';
import { now, pause } from '../base/time.js';
import { Forwarder } from '../rpc/calls/forwarder.js';
import type { Connection } from '../rpc/connection.js';
import { proxyFor } from '../rpc/proxy.js';
import { because, type Reason } from '../rpc/reason.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frames/frame.js';
import { withoutSecret } from './address.js';
import type { OpenOptions } from './open.js';

/** How long calls wait for a server that is expected back. */
export const DEFAULT_PATIENCE_MS = 10_000;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 500;

/** A proxy that outlives its connections. It dials when a call needs one, and never sends a call twice. */
export class Redialer {
  readonly forwarder: Forwarder;
  readonly object: object;
  #connection: Connection | undefined;
  #dialling = false;
  readonly #closing = new AbortController();

  constructor(
    /** Opens one connection, to a fixed address or to one that the function picks. */
    private readonly connect: (options: OpenOptions) => Promise<Connection>,
    uri: string,
    private readonly options: OpenOptions,
    /** How long to go on trying. With 0, one failure fails the calls that wait. */
    private readonly patience: number,
  ) {
    const receiver = { limit: options.maxMessageBytes ?? LOCAL_MESSAGE_BYTES, readsTape: false };
    this.forwarder = new Forwarder(withoutSecret(uri), receiver, () => void this.#redial());
    this.object = proxyFor(this.forwarder);
  }

  async dial(
    signal: AbortSignal | undefined = this.#closing.signal,
    timeout: number = this.options.timeout,
  ): Promise<void> {
    const onClose = () => this.forwarder.disconnect();
    this.#connection = await this.connect(bare({ ...this.options, signal, timeout, root: this.object, onClose }));
    this.forwarder.connect(this.#connection.peer);
  }

  async close(): Promise<void> {
    this.forwarder.close(CLIENT_CLOSED);
    this.#closing.abort();
    this.#connection?.close(CLIENT_CLOSED);
    await this.#connection?.flushed();
  }

  async #redial(): Promise<void> {
    if (this.#dialling) return;
    this.#dialling = true;
    const start = now();
    for (let ms = FIRST_PAUSE_MS; this.forwarder.waiting; ms = Math.min(ms * 2, LONGEST_PAUSE_MS)) {
      const began = now();
      try {
        await this.dial(undefined, this.#timeoutSince(start));
      } catch (error) {
        const code = error instanceof ForklineError ? error.code : 'ERR_DISCONNECTED';
        const isAway = code === 'ERR_DISCONNECTED' || code === 'ERR_TIMEOUT';
        // Date a refusal from the start of its attempt, since this process may have been busy long after it arrived.
        const asOf = code === 'ERR_TIMEOUT' ? now() : began;
        if ((isAway || code === 'ERR_LIMIT') && asOf - start < this.patience) await pause(ms);
        else this.forwarder.fail(because(isAway ? 'ERR_DISCONNECTED' : code, messageOf(error), error));
      }
    }
    this.#dialling = false;
  }

  /** For a client, `patience` also limits each attempt. For a worker's address it does not: a busy worker is slow. */
  #timeoutSince(start: number): number {
    if (this.forwarder.address !== undefined || this.patience === 0) return this.options.timeout;
    const left = Math.ceil(this.patience - (now() - start));
    return Math.min(this.options.timeout, Math.max(left, LONGEST_PAUSE_MS));
  }
}

export const CLIENT_CLOSED: Reason = because(
  'ERR_DISCONNECTED',
  'This client has been closed. Connect again to make more calls.',
);
