import type { AsyncResource } from 'node:async_hooks';
import type { Tokens } from '../context.js';
import type { Exported } from '../references/exports.js';
import type { Lock } from './lock.js';
import type { Task } from './service.js';

/** A call from the peer. */
export interface IncomingCall extends Task {
  readonly id: number;
  readonly target: number;
  readonly exported: Exported;
  /** Whether the peer is blocked until it is answered. */
  readonly sync: boolean;
  readonly lock: Lock | undefined;
  readonly tokens: Tokens;
  /** The context that a callback runs in. */
  readonly context: AsyncResource | undefined;
  /** What it has taken of its client's allowance. */
  weight: number;
  /** Whether it has outlasted its tick, and is counted as running. */
  counted: boolean;
}

/** Follows the peer's calls, for the sake of the end that can block. */
export interface SyncWatcher {
  /** Returns true if the call has to wait until this thread is no longer blocked. It then runs `start`. */
  postpones(call: IncomingCall, isNested: boolean, start: () => void): boolean;
  /** Runs the part of a sync call that needs no waiting. */
  serve(call: IncomingCall, task: () => void): void;
  /** The call has given a promise. Throws if its outcome can never be sent. */
  outlast(call: IncomingCall, promise: PromiseLike<unknown>): void;
  /** `lent` is what its result held by reference. */
  finish(call: IncomingCall, lent: readonly object[]): void;
}
