import type { Cancel } from '../base/cancel.js';

type Close = () => Promise<unknown>;

/** Everything that was opened through one cluster connection and must close with it. */
export class Parts {
  readonly #stop = new AbortController();
  readonly #closers = { first: new Set<Close>(), last: new Set<Close>() };

  constructor(private readonly closedError: () => Error) {}

  get closed(): boolean {
    return this.#stop.signal.aborted;
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Parts that serve others close first, because the work that they finish may still use the remaining parts. */
  add(close: Close, when: 'first' | 'last' = 'first'): Cancel {
    if (this.closed) throw this.closedError();
    this.#closers[when].add(close);
    return () => void this.#closers[when].delete(close);
  }

  /**
   * Opens a part, which must call `onClose` when it closes. If the cluster closes meanwhile, the part is closed too.
   */
  async open<Part extends AsyncDisposable>(
    make: (onClose: Cancel) => Promise<Part>,
    when: 'first' | 'last' = 'first',
  ): Promise<Part> {
    let part: Part | undefined;
    const forget = this.add(async () => part?.[Symbol.asyncDispose](), when);
    try {
      part = await make(forget);
      if (!this.closed) return part;
      await part[Symbol.asyncDispose]();
      throw this.closedError();
    } catch (error) {
      forget();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#stop.abort();
    for (const closers of [this.#closers.first, this.#closers.last])
      await Promise.allSettled([...closers].map((close) => close()));
  }
}
