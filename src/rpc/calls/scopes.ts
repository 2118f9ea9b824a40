// A callback runs in the context of the call that passed it. One function has one proxy, so where calls from several
// contexts pass the same function, the later ones carry a token. The peer hands it back with what they cause.
import type { AsyncResource } from 'node:async_hooks';
import { uniqueName } from '../../unique.js';
import { currentScope, MAX_TOKENS, type Tokens } from '../context.js';

/** How many contexts are kept for callbacks that come after their call has ended. */
const MAX_ENDED = 1024;
const IDS = /^(trigger_)?async_id_symbol$/;
/** Before 24, Node puts a key on a resource only for a storage that is in use. */
const HAS_FRAMES = Number.parseInt(process.versions.node, 10) >= 24;

/** The contexts behind the tokens of one connection. */
export class Scopes {
  readonly #prefix = `${uniqueName()}#`;
  readonly #byToken = new Map<string, AsyncResource>();
  #count = 0;

  /** `pending` is how many calls are under way. */
  add(scope: AsyncResource, tokens: Tokens, pending: number): Tokens {
    const token = this.#prefix + this.#count++;
    this.#byToken.set(token, scope);
    for (const oldest of this.#byToken.keys()) {
      if (this.#byToken.size <= MAX_ENDED + pending) break;
      this.#byToken.delete(oldest);
    }
    return [...(this.others(tokens) ?? []), token].slice(-MAX_TOKENS);
  }

  /** Undefined if no token is ours. One that has been forgotten gets the library's context, and no other call's. */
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

const OUTSIDE = currentScope();

/** Tokens slow the peer's promises, and most programs have one context. Where this cannot tell, the two differ. */
export function isSameContext(first: AsyncResource, second: AsyncResource): boolean {
  const [ours, theirs] = [first, second].map((scope) => Object.getOwnPropertySymbols(scope)) as [symbol[], symbol[]];
  const stores = [...ours, ...theirs].filter(
    (key) => !IDS.test(key.description ?? '') && key.description !== 'destroyed',
  );
  if (HAS_FRAMES && stores.length === 0) return false;
  return stores.every((key) => Reflect.get(first, key) === Reflect.get(second, key));
}
