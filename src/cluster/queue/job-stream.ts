import { type Engine, isApiError, PREFIX } from '../engine.js';

/** A job goes to another machine when its own has been silent about it for this long. */
export const ACK_MS = 5000;
export const CONSUMER = 'workers';
/** No wildcard, and none of the engine's own subjects. */
const INBOX = /^(?!\$)[^\s*>]{1,300}$/;

/** What a job says about itself, before its arguments. Jobs are stored, so this only ever gains fields. */
export interface Envelope {
  /** Where its outcome goes. It also identifies the job. */
  replyTo: string;
  method: string[];
  attempts: number;
}

/** The work-queue stream behind one queue, and the one consumer that all its machines share. */
export class JobStream {
  readonly stream: string;
  readonly subject: string;
  #made: Promise<void> | undefined;
  /** The last `#made` that was seen to succeed. */
  #ready: Promise<void> | undefined;

  constructor(
    readonly engine: Engine,
    readonly name: string,
  ) {
    const token = engine.token('queue', name);
    this.stream = `${PREFIX}_${token}`;
    this.subject = `${PREFIX}.${token}`;
  }

  /** After any failure the stream is looked for afresh, since the engine may have come back without it. */
  async use<T>(task: () => Promise<T>): Promise<T> {
    const made = (this.#made ??= this.#make());
    try {
      if (this.#ready !== made) await made;
      this.#ready = made;
      return await task();
    } catch (error) {
      if (this.#made === made) this.#made = undefined;
      throw error;
    }
  }

  async #make(): Promise<void> {
    const { engine, stream } = this;
    const description = JSON.stringify({ env: engine.env, queue: this.name });
    await engine.ensureStream({ name: stream, description, subjects: [this.subject], retention: 'workqueue' });
    await engine.manager.consumers.info(stream, CONSUMER).catch((error) => {
      if (!isApiError(error, 10014)) throw error;
      const unbounded = { max_deliver: -1, max_ack_pending: -1, max_waiting: 100_000 };
      return engine.manager.consumers.add(stream, {
        durable_name: CONSUMER,
        ack_policy: 'explicit',
        ack_wait: ACK_MS * 1e6,
        ...unbounded,
      });
    });
  }
}

export function packJob(envelope: Envelope, args: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(envelope)}\n`), args]);
}

/** Undefined for a message that is no job. */
export function unpackJob(data: Uint8Array): { envelope: Envelope; args: Uint8Array } | undefined {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const end = bytes.indexOf(0x0a);
  try {
    const envelope: Envelope = JSON.parse(bytes.toString('utf8', 0, end));
    const { replyTo, method, attempts } = envelope;
    const valid =
      typeof replyTo === 'string' &&
      INBOX.test(replyTo) &&
      method.every((key) => typeof key === 'string') &&
      attempts >= 1;
    return valid ? { envelope, args: bytes.subarray(end + 1) } : undefined;
  } catch {
    return undefined;
  }
}
