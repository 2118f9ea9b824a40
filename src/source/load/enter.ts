// The child's side of the option `context`.
import type { AsyncLocalStorage } from 'node:async_hooks';
import { ForklineError, ignore } from '../../base/errors.js';
import type { Enter } from '../../rpc/calls/service.js';
import { methodOf } from '../../rpc/member.js';
import { Operation } from '../../rpc/messages.js';
import { isAwaitedFor } from '../../rpc/sync/operations.js';
import { unseal } from '../../wire/sealed.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import type { CarrierPart, ContextCarrier } from '../types.js';

type Run = ContextCarrier['run'];

/** A sync proxy asks these questions on its own, as when it looks up a method. They are no calls for `run` to wrap. */
const QUESTIONS = new Set<unknown>([
  Operation.Read,
  Operation.Has,
  Operation.Keys,
  Operation.IsEnumerable,
  Operation.IsIterable,
]);

/** The `this` of a `run` that has travelled without its object. */
const NO_THIS: object = new Proxy(
  {},
  {
    get(_, key) {
      const message = `The "run" of the option "context" uses this.${String(key)}, and only the function has been sent to the child. Export its object from another module.`;
      throw new ForklineError('ERR_UNSENDABLE', message);
    },
  },
);

/** `values` holds the value of each part. The first carrier is the outermost. */
export function enterFor(carriers: CarrierPart[], values: unknown[]): Enter {
  const runs = carriers.map(([kind, part]): Run => {
    const value = values[part];
    if (kind === 'storage') return (store, next) => (value as AsyncLocalStorage<unknown>).run(store, next);
    return checked(kind === 'run' ? (value as Run).bind(NO_THIS) : (...args) => (value as ContextCarrier).run(...args));
  });
  return ({ stores: sealed, member, operation }, task) => {
    let stores: unknown[];
    try {
      // Values take over the memory of their blobs, and the items of a batch must not share that.
      stores = unseal(sealed.runs.length > 1 ? structuredClone(sealed) : sealed);
    } catch (thrown) {
      throw thrown instanceof DecodeFailure ? thrown.error : thrown;
    }
    if (runs.length > 1) stores = stores[0] as unknown[];
    const method = methodOf(member, operation);
    const from = (index: number): unknown => {
      const run = runs[index];
      if (!run) return task();
      if (QUESTIONS.has(operation) && carriers[index]?.[0] !== 'storage') return from(index + 1);
      return run(stores[index], () => from(index + 1), { method });
    };
    return from(0);
  };
}

/** A `run` that forgets to call `next`, or to return its result, must not turn every answer into `undefined`. */
function checked(run: Run): Run {
  return (data, next, call) => {
    let outcome: (() => unknown) | undefined;
    const noting = () => {
      try {
        const result = next();
        outcome = () => result;
        // If `run` is slow and drops this promise, its rejection still belongs to the call.
        if (result instanceof Promise) result.catch(ignore);
        return result;
      } catch (thrown) {
        outcome = () => {
          throw thrown;
        };
        throw thrown;
      }
    };
    const conclude = (returned: unknown) => {
      if (returned !== undefined) return returned;
      if (outcome) return outcome();
      const message = 'The "run" of the option "context" ended without calling next(). Make it return next().';
      throw new ForklineError('ERR_INVALID_OPTION', message, { method: call.method });
    };
    const returned = run(data, noting, call);
    return isAwaitedFor(returned) ? returned.then(conclude) : conclude(returned);
  };
}
