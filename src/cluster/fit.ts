// What a new stream has to be for the engine to take it. Only its refusals tell what it demands.
import type { AccountLimits, JetStreamAccountStats, JetStreamManager } from '@nats-io/jetstream';
import { Api, isApiError, isFull } from './refusals.js';

const LEAST_BYTES = 2 ** 20;
/** The engine sets a stream's whole size aside, so each takes only this share of the account's. */
const SHARES = 16;

export interface Fit {
  replicas: number;
  /** Undefined for no bound. */
  maxBytes: number | undefined;
  /** Set if the size is about all that the server has left, which the stream should not keep for itself. */
  fairBytes?: number;
}

/**
 * `wanted` is the size for an account that demands one. With `mayBeAlone`, a lone node keeps the only replica.
 * @internal
 */
export async function createFitting<T>(
  manager: JetStreamManager,
  { mayBeAlone, wanted, ...fit }: Fit & { mayBeAlone: boolean; wanted: number },
  create: (fit: Fit) => Promise<T>,
): Promise<T> {
  const isOursToPick = fit.maxBytes === undefined;
  for (;;) {
    try {
      return await create(fit);
    } catch (error) {
      const isTooLarge = isFull(error) || isApiError(error, Api.StreamTooLarge);
      if (isApiError(error, Api.NotClustered) && mayBeAlone && fit.replicas > 1) fit.replicas = 1;
      else if (isApiError(error, Api.MaxBytesRequired) && fit.maxBytes === undefined)
        fit.maxBytes = Math.min(wanted, await shareOf(manager, fit.replicas));
      else if (isTooLarge && isOursToPick && fit.maxBytes !== undefined && fit.maxBytes > LEAST_BYTES) {
        fit.maxBytes = Math.ceil(fit.maxBytes / 2);
        fit.fairBytes = Math.min(fit.maxBytes, Math.max(LEAST_BYTES, Math.ceil(fit.maxBytes / 8)));
      } else throw error;
    }
  }
}

/**
 * An account can have limits of their own for each number of replicas.
 * @internal
 */
export function limitsOf(account: JetStreamAccountStats, replicas: number): AccountLimits {
  return Reflect.get(account.tiers ?? {}, `R${replicas}`)?.limits ?? account.limits;
}

async function shareOf(manager: JetStreamManager, replicas: number): Promise<number> {
  const limits = limitsOf(await manager.getAccountInfo(), replicas);
  const bounds = [Math.floor(limits.max_storage / SHARES / replicas), limits.storage_max_stream_bytes];
  return Math.min(...bounds.filter((bytes) => bytes > 0));
}
