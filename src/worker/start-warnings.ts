import type { Cancel } from '../base/cancel.js';
import { ignore, messageOf } from '../base/errors.js';
import { after, now } from '../base/time.js';
import { warn, warnOnce } from '../base/warnings.js';

/** A later start is slow once it has taken both `SLOW_MS` and `SLOW_MULTIPLE` times as long as the first start. */
const SLOW_MS = 10_000;
const SLOW_MULTIPLE = 5;

/** Warns of failed starts that no call may report: once for each series of consecutive failures. */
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

/** Warns of a later start that takes far longer than the first did, since calls may be waiting for it. */
export class SlowStarts {
  #began: number | undefined;
  #patience: number | undefined;

  constructor(private readonly name: string | undefined) {}

  /** Call when a worker is ready. The first start sets the measure. */
  calibrate(): void {
    this.#patience ??= Math.max(SLOW_MS, Math.ceil(SLOW_MULTIPLE * (now() - (this.#began ?? now()))));
  }

  /** Call when a start begins, and call the result when that start has ended. */
  watch(): Cancel {
    this.#began ??= now();
    if (this.#patience === undefined) return ignore;
    const message = `A later worker${this.name ? ` of "${this.name}"` : ''} is still loading its source after ${this.#patience} ms. Set "startTimeout" to give up on such a start.`;
    return after(this.#patience, () => warnOnce(message), { keepAlive: false });
  }
}
