import type { AsyncResource } from 'node:async_hooks';
import { resourceWithoutStores } from '../../platform/node/async-stores.js';
import { currentContext } from '../context.js';

/**
 * Gives each call the async context that this object was created in, so that no call inherits what another has entered.
 * A new resource takes three times as long as a used one, so one is reused for as long as no store has been put on it.
 */
export class FreshContexts {
  readonly #outside = currentContext();
  #reusable: AsyncResource | undefined = resourceWithoutStores(() => (this.#reusable = undefined));
  #isInUse = false;

  run<Self, Argument, Result>(
    task: (this: Self, argument: Argument) => Result,
    self: Self,
    argument: Argument,
  ): Result {
    const reusable = this.#reusable;
    if (!reusable || this.#isInUse)
      return this.#outside.runInAsyncScope(currentContext).runInAsyncScope(task, self, argument);
    this.#isInUse = true;
    try {
      return reusable.runInAsyncScope(task, self, argument);
    } finally {
      this.#isInUse = false;
    }
  }
}
