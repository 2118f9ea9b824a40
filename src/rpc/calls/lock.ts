import { Queue } from '../../base/queue.js';
import { uniqueName } from '../../base/unique.js';
import { MAX_TOKENS, type Tokens, withTokens } from '../context.js';

/** Runs calls one at a time, in order of arrival. A call that the holder itself caused does not wait. */
export class Lock {
  readonly #prefix = `${uniqueName()}:`;
  readonly #waiting = new Queue<{ tokens: Tokens; task: () => void }>();
  #turns = 0;
  #holder = '';
  /** Counts the holder and the re-entrant calls that carry its token. */
  #inside = 0;
  #admitting = false;

  isHeldBy(tokens: Tokens): boolean {
    return this.#inside > 0 && tokens !== undefined && tokens.includes(this.#holder);
  }

  /** Whether a call with these tokens would have to wait. */
  excludes(tokens: Tokens): boolean {
    return (this.#inside > 0 || this.#admitting) && !this.isHeldBy(tokens);
  }

  /** Runs `task` when its turn comes. The task calls `leave` when it is complete. */
  enter(tokens: Tokens, task: () => void): void {
    if (this.isHeldBy(tokens)) {
      this.#inside++;
      withTokens(tokens, task);
    } else {
      this.#waiting.push({ tokens, task });
      this.#admit();
    }
  }

  leave(): void {
    this.#inside--;
    this.#admit();
  }

  /** Uses a loop, since recursion over a long queue of synchronous tasks would overflow the stack. */
  #admit(): void {
    if (this.#admitting) return;
    this.#admitting = true;
    while (this.#inside === 0) {
      const next = this.#waiting.shift();
      if (!next) break;
      this.#inside = 1;
      this.#holder = this.#prefix + this.#turns++;
      const others = next.tokens?.filter((token) => !token.startsWith(this.#prefix)) ?? [];
      withTokens([...others, this.#holder].slice(-MAX_TOKENS), next.task);
    }
    this.#admitting = false;
  }
}
