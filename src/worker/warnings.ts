import { messageOf } from '../errors.js';
import { warn } from '../warnings.js';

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
