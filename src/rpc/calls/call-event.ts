import { type Channel, channel } from 'node:diagnostics_channel';
import { now } from '../../base/time.js';
import type { Traits } from './traits.js';

/** What `forkline:call` publishes when a call settles. */
export interface CallEvent {
  target: string;
  method: string;
  /** Milliseconds from the call to its outcome. */
  duration: number;
  failed: boolean;
  error?: unknown;
  /** The option `name` of the worker or the pool. */
  name?: string;
  /** The child of this process that the call last went to. */
  pid?: number;
  /** For a call to a worker or a pool: how much of `duration` it spent in the pool's queue. */
  waitTime?: number;
}

export const calls: Channel = channel('forkline:call');

interface Observed {
  readonly label: string;
  readonly traits?: Traits | undefined;
  readonly schedules?: boolean;
}

/** Times one call for `forkline:call`. */
export class Observation {
  readonly #start = now();
  readonly #label: string;
  #pid: number | undefined;
  #waitTime: number | undefined;

  constructor(private readonly target: Observed) {
    this.#label = target.label;
    this.#pid = target.traits?.pid;
  }

  /** A pool has given the call to a worker. It does that again for each retry. */
  started(pid: number, waited: number): void {
    this.#pid = pid;
    this.#waitTime = (this.#waitTime ?? 0) + waited;
  }

  publish(method: string, failed: boolean, error: unknown): void {
    const { traits, schedules } = this.target;
    const duration = now() - this.#start;
    const event: CallEvent = { target: this.#label, method, duration, failed, error };
    const pid = this.#pid ?? traits?.pid;
    if (traits?.name !== undefined) event.name = traits.name;
    if (pid !== undefined) event.pid = pid;
    if (traits) event.waitTime = this.#waitTime ?? (schedules ? duration : 0);
    calls.publish(event);
  }
}
