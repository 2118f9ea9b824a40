// The messages between a client and the owner. Requests travel in batches, as flat lists, since one remote call for
// each request would cost several times as much as the owner's work on it.
import { protocolError } from '../base/errors.js';

export const Op = {
  Write: 0,
  WriteEphemeral: 1,
  Pulse: 2,
  Read: 3,
  TryRead: 4,
  ReadAll: 5,
  /** A take holds its tuple for the client, until `Complete` or `Cancel`. With a `ttl`, it is a lease. */
  Take: 6,
  TryTake: 7,
  Complete: 8,
  /** Withdraws a wait or, if it has been answered, puts its tuple back. */
  Cancel: 9,
  /** Withdraws a wait. An answer that is already on its way stands. */
  TimeOut: 10,
  RenewLease: 11,
  RenewEntry: 12,
  CancelEntry: 13,
  Define: 14,
  Commit: 15,
  Undo: 16,
} as const;

export const Status = {
  Done: 0,
  Failed: 1,
  /** The transaction must start again. */
  Conflict: 2,
  Withdrawn: 3,
  /** The value is large, and is fetched by a call of its own, which can fail without failing others. */
  Large: 4,
} as const;

/**
 * Adds a value to a batch. An array is spread, after its length, since a nested one costs more than the request.
 * - A request is its op, its id (0 if it wants no answer), its subspace and transaction (0 for none), and two values.
 * - An answer is its request's id, a status and a value.
 */
export function addValue(batch: unknown[], value: unknown): void {
  if (!Array.isArray(value) || value.length > MAX_SPREAD) batch.push(-1, value);
  else {
    batch.push(value.length);
    for (let index = 0; index < value.length; index++) batch.push(value[index]);
  }
}

const MAX_SPREAD = 32;

export class BatchReader {
  #at = 0;

  constructor(private readonly batch: readonly unknown[]) {}

  get done(): boolean {
    return this.#at >= this.batch.length;
  }

  number(): number {
    const value = this.batch[this.#at++];
    if (typeof value !== 'number') throw protocolError('a malformed batch');
    return value;
  }

  value(): unknown {
    const length = this.number();
    if (!(length >= 0)) return this.batch[this.#at++];
    this.#at += length;
    return this.batch.slice(this.#at - length, this.#at);
  }
}

/** About how many bytes of tuples share one message. */
export const BATCH_BYTES: number = 256 * 1024;

export const WIRE_VERSION = 1;

export type Tuple = readonly unknown[] | { readonly [key: string]: unknown };

export interface Change {
  event: 'write' | 'take' | 'expire' | 'pulse';
  tuple: Tuple;
  tick: number;
  /** Only for a trace: who made the change. */
  client?: string;
}

/** One client's dealings with the owner. */
export interface SessionApi {
  /** Returns the answers that are ready. Each of the others comes later, from `notices`. */
  exchange(...requests: unknown[]): unknown[] | Promise<unknown[]>;
  /** Confirms that the tuples of these takes have arrived. It is a faster form of one `Complete` for each. */
  confirm(...ids: number[]): void;
  notices(): AsyncIterable<unknown[]>;
  fetch(id: number): unknown;
  watch(template: unknown, subspace: number, options: { existing: boolean; trace: boolean }): AsyncIterable<Change>;
  close(): void | Promise<void>;
}

export interface Opened {
  session: SessionApi;
  pid: number;
  /** Where it listens for other machines, if it does. */
  uri: string | undefined;
  durable: boolean;
}

export interface OwnerApi {
  /** `presence` aborts when the client's connection ends, as any signal that was passed does. */
  openSession(version: number, client: string, presence: AbortSignal): Opened;
}
