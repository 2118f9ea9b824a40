// A callback runs in the async context of the call that passed it. A function has only one proxy, so calls that pass it
// from other async contexts carry a token, which the peer sends back when it calls the function.
import type { AsyncResource } from 'node:async_hooks';
import { uniqueName } from '../../base/unique.js';
import { currentContext, MAX_TOKENS, type Tokens } from '../context.js';

/** How many async contexts are kept for callbacks that run after their call has ended. */
const MAX_ENDED = 1024;

/** Maps one connection's tokens to async contexts. */
export class Contexts {
  readonly #prefix = `${uniqueName()}#`;
  readonly #byToken = new Map<string, AsyncResource>();
  #count = 0;

  /** `pending` is how many calls are under way. */
  add(context: AsyncResource, tokens: Tokens, pending: number): Tokens {
    const token = this.#prefix + this.#count++;
    this.#byToken.set(token, context);
    for (const oldest of this.#byToken.keys()) {
      if (this.#byToken.size <= MAX_ENDED + pending) break;
      this.#byToken.delete(oldest);
    }
    return [...(this.others(tokens) ?? []), token].slice(-MAX_TOKENS);
  }

  /** Undefined if no token is ours. An evicted token gets the library's own async context, never another call's. */
  find(tokens: Tokens): AsyncResource | undefined {
    const token = tokens?.findLast((each) => each.startsWith(this.#prefix));
    return token === undefined ? undefined : (this.#byToken.get(token) ?? OUTSIDE);
  }

  others(tokens: Tokens): Tokens {
    if (this.#count === 0) return tokens;
    const others = tokens?.filter((token) => !token.startsWith(this.#prefix));
    return others?.length ? others : undefined;
  }
}

const OUTSIDE = currentContext();
