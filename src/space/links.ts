import { ForklineError } from '../base/errors.js';
import { type Joined, Link } from './link.js';
import type { Providers } from './providers.js';

/** A client's current link to the owner. With `rejoin`, a lost link is replaced when it is next needed. */
export class Links {
  /** Called with each new link, before any request. */
  onRenew: ((link: Link) => void) | undefined;
  #link: Link;

  constructor(
    joined: Joined,
    private readonly rejoin: (() => Promise<Joined>) | undefined,
    providers: Providers,
  ) {
    this.#link = new Link(joined, providers);
  }

  get reconnects(): boolean {
    return this.rejoin !== undefined;
  }

  /** The most recent link, even if it is lost. Unlike `current`, this never reconnects. */
  get latest(): Link {
    return this.#link;
  }

  get current(): Link {
    const last = this.#link;
    if (!this.rejoin || last.closing || !last.isLost) return last;
    this.#link = new Link(this.rejoin(), last.providers, last);
    this.onRenew?.(this.#link);
    return this.#link;
  }

  /** Whether an unanswered request failed only because `link` was lost, and so can be repeated on the next link. */
  mayRepeat(link: Link, error: unknown): boolean {
    const isLoss = error instanceof ForklineError && /^ERR_(DISCONNECTED|SHUT_DOWN|WORKER_EXITED)$/.test(error.code);
    return isLoss && link.isLost && link.wasOpen && !this.#link.closing;
  }
}
