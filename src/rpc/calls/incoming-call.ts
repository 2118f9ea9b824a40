import type { AsyncResource } from 'node:async_hooks';
import type { Tokens } from '../context.js';
import type { Releasable } from '../message-reader.js';
import type { Exported } from '../references/exports.js';
import type { Lock } from './lock.js';
import type { Task } from './service.js';

/** A call from the peer. */
export interface IncomingCall extends Task {
  readonly id: number;
  readonly target: number;
  readonly exported: Exported;
  /** The table entries that its arguments have added. */
  readonly fresh: readonly Releasable[];
  /** Whether the peer is blocked until it is answered. */
  readonly sync: boolean;
  readonly lock: Lock | undefined;
  readonly tokens: Tokens;
  /** The async context that a callback runs in. */
  readonly context: AsyncResource | undefined;
  /** The async context that the option `context` has set up for it. The streams that it returns are read there. */
  entered: AsyncResource | undefined;
  /** The bytes of its client's allowance that the call has reserved. */
  weight: number;
  /** Whether the call is counted as running, because it could not be answered synchronously. */
  counted: boolean;
}

/** Tracks the peer's calls on a connection whose ends can block on each other. */
export interface SyncWatcher {
  /** Returns true if the call must wait until this thread is no longer blocked. `start` is then run later. */
  postpones(call: IncomingCall, isNested: boolean, start: () => void): boolean;
  /** Runs the synchronous part of a sync call. */
  serve(call: IncomingCall, task: () => void): void;
  /** The call has returned a promise. Throws if the promise's outcome can never be sent. */
  outlast(call: IncomingCall, promise: PromiseLike<unknown>): void;
  /** `lent` lists the objects that the call's result passed by reference. */
  finish(call: IncomingCall, lent: readonly object[]): void;
}
