import { messageOf } from '../errors.js';
import { defineField } from '../wire/nodes.js';

export function warn(message: string, cause?: unknown): void {
  const warning = new Error(message, cause === undefined ? undefined : { cause });
  defineField(warning, 'name', 'ForklineWarning', false);
  process.emitWarning(warning);
}

/** Tells of starts that fail while no call waits for them: once for each run of failures. */
export class StartWarnings {
  #hasWarned = false;

  constructor(private readonly what: string) {}

  failed(error: unknown): void {
    if (!this.#hasWarned) warn(`${this.what}: ${messageOf(error)}`, error);
    this.#hasWarned = true;
  }

  succeeded(): void {
    this.#hasWarned = false;
  }
}
