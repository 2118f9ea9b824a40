// A server stops reading from a client that does not read. But calls that are already under way still make their
// answers, so it also starts only as many as it could hold the answers of.

import type { Cancel } from '../../base/cancel.js';
import { ignore } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import { after } from '../../base/time.js';
import type { Member } from '../member.js';

const FIRST_ALLOWANCE_BYTES = 64 * 1024 * 1024;
/** What any answer is taken to weigh, however small its method's last one was. */
const LEAST_WEIGHT = FIRST_ALLOWANCE_BYTES / 128;
/** Calls whose answers may be large wait this long for an earlier one to end, which may itself be waiting for them. */
const PATIENCE_MS = 250;

interface Call {
  readonly member: Member;
  weight: number;
}

interface Client {
  isCongested(): boolean;
  /** Resolves once the client has read all that was sent before. */
  ping(): Promise<unknown>;
  /**
   * Sets how many times the usual bytes it may leave unread, which keeps step with the calls that it may have under
   * way.
   */
  allowUnread(multiple: number): void;
}

/**
 * Decides when one client's calls start. They start in order. The allowance doubles whenever the client shows that it
 * reads.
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

  /** A call has outlasted its tick. */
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
      // With allowance to spare, the calls wait only for the client to read, and that brings a review.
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
