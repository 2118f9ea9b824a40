import { ForklineError } from '../../base/errors.js';
import type { Departing } from '../../platform/node/handles/native.js';
import type { Marked } from '../../wire/values/sharing.js';

/** A socket or a server that `transfer` has marked, and the calls that have yet to send it. */
export class Handle implements Marked {
  #holds = 0;

  constructor(
    private readonly name: 'socket' | 'server',
    readonly departing: Departing,
  ) {}

  /** Throws if it cannot be sent now. */
  check(): void {
    const obstacle = this.departing.obstacle();
    if (obstacle) throw new ForklineError('ERR_UNSENDABLE', `The ${this.name} given to transfer() ${obstacle}.`);
  }

  hold(): void {
    this.#holds++;
  }

  drop(): void {
    this.#holds--;
    this.abandon();
  }

  keep(): void {
    if (this.departing.isReusable) this.hold();
  }

  abandon(): void {
    if (this.#holds === 0) this.departing.abandon();
  }
}
