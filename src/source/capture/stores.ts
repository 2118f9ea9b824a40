// The caller's side of the option `context`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { ForklineError } from '../../base/errors.js';
import { warnOnce } from '../../base/warnings.js';
import type { CallerContext } from '../../rpc/calls/traits.js';
import { type Parcel, type Receiver, wrapValue } from '../../wire/parcel.js';
import type { ContextCarrier } from '../types.js';

const UNUSED =
  'The option "context" names an AsyncLocalStorage that no module exports and that the source does not use, so only ' +
  'evaluate() can see its store in the child. Export it from a module other than the one that starts the worker.';

export class Stores implements CallerContext {
  readonly #receiver: Receiver;

  /** `unused` lists the positions of the storages that only `evaluate` can reach in the child. */
  constructor(
    readonly carriers: readonly object[],
    private readonly unused: readonly number[],
    receiver: Receiver,
  ) {
    // A store has no links, not even to shared buffers.
    this.#receiver = { ...receiver, isFamily: false, handles: undefined };
  }

  /** The parcel holds one value: the store, or a list of them if there are several carriers. */
  capture(isCode = false): Parcel {
    const stores = this.carriers.map(storeOf);
    if (!isCode && this.unused.some((position) => stores[position] !== undefined)) warnOnce(UNUSED);
    try {
      const parcel = wrapValue(stores.length === 1 ? stores[0] : stores, this.#receiver, 'copy', 'context');
      // A retry sends it again, and so does each batch of a `map`.
      parcel.kept = true;
      return parcel;
    } catch (error) {
      if (error instanceof ForklineError && error.code === 'ERR_UNSENDABLE')
        error.message += ` The option "context" copies a whole store. To pick out its data, use { capture, run }, with a capture that is not async.`;
      throw error;
    }
  }
}

function storeOf(carrier: object): unknown {
  return carrier instanceof AsyncLocalStorage ? carrier.getStore() : (carrier as ContextCarrier).capture();
}
