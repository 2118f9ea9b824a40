// Finds settings for a new stream that the engine accepts. The engine reveals its requirements only by refusing.
import type { AccountLimits, JetStreamAccountStats, JetStreamManager } from '@nats-io/jetstream';
import { Api, isApiError, isFull } from './refusals.js';

const LEAST_BYTES = 2 ** 20;
/** The engine reserves a stream's whole size up front, so each stream takes only 1/SHARES of the account's storage. */
const SHARES = 16;

export interface Fit {
  replicas: number;
  /** Undefined for no bound. */
  maxBytes: number | undefined;
  /** Set if `maxBytes` is nearly all the storage that the server has left. The stream then shrinks to this size. */
  fairBytes?: number;
}

/**
 * `wanted` is the size to use if the account requires one. With `mayBeAlone`, it falls back to one replica if the
 * engine is not clustered.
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

/** An account can have separate limits (a tier) for each number of replicas. @internal */
export function limitsOf(account: JetStreamAccountStats, replicas: number): AccountLimits {
  return Reflect.get(account.tiers ?? {}, `R${replicas}`)?.limits ?? account.limits;
}

async function shareOf(manager: JetStreamManager, replicas: number): Promise<number> {
  const limits = limitsOf(await manager.getAccountInfo(), replicas);
  const bounds = [Math.floor(limits.max_storage / SHARES / replicas), limits.storage_max_stream_bytes];
  return Math.min(...bounds.filter((bytes) => bytes > 0));
}
