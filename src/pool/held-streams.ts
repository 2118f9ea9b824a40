// The option `holdStreams`: a call goes on until the streams in its result have ended.
import type { Cancel } from '../base/cancel.js';
import { after } from '../base/time.js';
import type { Consumer } from '../rpc/streams/consumer.js';

const UNREAD_MS = 5000;

interface Hooks {
  /** Starts the timer of one step. */
  timeStep(): Cancel;
  /** Runs from time to time while nobody reads a stream. */
  onUnread(): void;
  onEnd(hasFailed: boolean): void;
}

/** The open streams of one call. */
export class HeldStreams {
  /** Each stream, with its timer. */
  readonly #open = new Map<Consumer, { isStepping: boolean; cancel: Cancel }>();
  #hasFailed = false;
  #isLate = false;

  constructor(
    consumers: Consumer[],
    private readonly hooks: Hooks,
  ) {
    for (const consumer of consumers) {
      consumer.watcher = {
        review: (hasMoved) => this.#review(consumer, hasMoved),
        ended: (hasFailed) => this.#ended(consumer, hasFailed),
      };
      this.#review(consumer, true);
    }
  }

  /** A step has timed out, so no more are timed. */
  stopTiming(): void {
    this.#isLate = true;
    for (const timer of this.#open.values()) timer.cancel();
  }

  /** Ends every stream for its reader, each with an error of its own. */
  dismiss(error: () => unknown): void {
    for (const consumer of [...this.#open.keys()]) consumer.dismiss(error());
  }

  #review(consumer: Consumer, hasMoved: boolean): void {
    const { isStepping } = consumer;
    const timer = this.#open.get(consumer);
    if (this.#isLate || (!hasMoved && timer?.isStepping === isStepping)) return;
    timer?.cancel();
    const unread = () => {
      this.hooks.onUnread();
      this.#review(consumer, true);
    };
    const cancel = isStepping ? this.hooks.timeStep() : after(UNREAD_MS, unread, { keepAlive: false });
    this.#open.set(consumer, { isStepping, cancel });
  }

  #ended(consumer: Consumer, hasFailed: boolean): void {
    consumer.watcher = undefined;
    this.#open.get(consumer)?.cancel();
    this.#open.delete(consumer);
    this.#hasFailed ||= hasFailed;
    if (this.#open.size === 0) this.hooks.onEnd(this.#hasFailed);
  }
}
