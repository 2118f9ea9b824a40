// A server stops reading from a client that does not read its replies. Calls that are already running still produce
// replies, so the server also starts only as many calls as it can buffer the replies of.

import type { Cancel } from '../../base/cancel.js';
import { ignore } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import { after } from '../../base/time.js';
import type { Member } from '../member.js';

const FIRST_ALLOWANCE_BYTES = 64 * 1024 * 1024;
/** The smallest size assumed for a reply, however small the method's last reply was. */
const LEAST_WEIGHT = FIRST_ALLOWANCE_BYTES / 128;
/**
 * A call with a possibly large reply waits this long for an earlier call to end. The wait is bounded because the
 * earlier call may depend on the waiting one.
 */
const PATIENCE_MS = 250;

interface Call {
  readonly member: Member;
  weight: number;
}

interface Client {
  isCongested(): boolean;
  /** Resolves once the client has read all that was sent before. */
  ping(): Promise<unknown>;
  /** Multiplies the limit on the client's unread bytes, so that the limit grows with the allowance for calls. */
  allowUnread(multiple: number): void;
}

/**
 * Starts one client's calls in order, as long as their expected replies fit in an allowance of bytes. The allowance
 * doubles when calls are stuck and the client proves, by answering a ping, that it reads.
 */
export class Admission<T extends Call> {
  readonly #waiting = new Queue<T>();
  #allowance = FIRST_ALLOWANCE_BYTES;
  #weight = 0;
  #ended = 0;
  #reviewing = false;
  /** Set from the moment that a call has to wait until the client has answered. */
  #cancelProbe: Cancel | undefined;

  constructor(
    private readonly client: Client,
    private readonly start: (call: T) => void,
  ) {}

  /** Returns true if the call has to wait, and will be started later. */
  holds(call: T): boolean {
    if (this.#waiting.size === 0 && this.#weight < this.#allowance) return false;
    this.#waiting.push(call);
    this.#probe();
    return true;
  }

  /** Charges a call's expected reply size to the allowance, once the call cannot be answered synchronously. */
  begin(call: T): void {
    if (call.weight > 0) return;
    call.weight = Math.max(LEAST_WEIGHT, call.member.replyBytes ?? 0);
    this.#weight += call.weight;
  }

  end(call: T): void {
    this.#weight -= call.weight;
    this.#ended++;
    this.review();
    if (this.#weight === 0 && this.#waiting.size === 0) this.#allow(FIRST_ALLOWANCE_BYTES);
  }

  review(): void {
    if (this.#reviewing || this.#waiting.size === 0) return;
    this.#reviewing = true;
    while (this.#waiting.size > 0 && this.#weight < this.#allowance && !this.client.isCongested()) {
      this.start(this.#waiting.shift() as T);
    }
    this.#reviewing = false;
    this.#probe();
  }

  /** Returns the calls that were waiting. */
  close(): T[] {
    this.#cancelProbe?.();
    return this.#waiting.drain();
  }

  #probe(): void {
    const next = this.#waiting.peek();
    if (this.#cancelProbe || !next) return;
    const ended = this.#ended;
    const mayBeLarge = () => (this.#waiting.peek()?.member.replyBytes ?? Infinity) > LEAST_WEIGHT;
    const isMoving = () => this.#waiting.size === 0 || (mayBeLarge() && this.#ended > ended);
    const goOn = (hasRead: boolean) => {
      this.#cancelProbe = undefined;
      if (hasRead && !isMoving() && this.#weight >= this.#allowance) this.#allow(this.#allowance * 2);
      this.review();
    };
    this.#cancelProbe = after(mayBeLarge() ? PATIENCE_MS : 0, () => {
      // Allowance is left, so the calls wait only for the socket to drain, which triggers `review`.
      if (this.#weight < this.#allowance) this.#cancelProbe = undefined;
      else if (isMoving()) goOn(false);
      else this.client.ping().then(() => goOn(true), ignore);
    });
  }

  #allow(bytes: number): void {
    this.#allowance = bytes;
    this.client.allowUnread(bytes / FIRST_ALLOWANCE_BYTES);
  }
}
