import type { AsyncResource } from 'node:async_hooks';
import type { Cancel } from '../base/cancel.js';
import type { Manner, Request } from '../rpc/calls/call.js';
import type { Tokens } from '../rpc/context.js';
import type { Member } from '../rpc/member.js';
import { type Op, Type } from '../rpc/messages.js';
import type { Parcel } from '../wire/parcel.js';
import type { CallQueue, Waiter } from './call-queue.js';

export type Outcome = 'returned' | 'threw' | 'lost';

let lastNumber = 0;

/**
 * A request while a pool has it. The worker's connection settles this wrapper and not the request, so the pool learns
 * how every run ends, even after the caller has stopped waiting.
 */
export class PoolCall<Worker> implements Request, Waiter<PoolCall<Worker>> {
  readonly op: Op;
  readonly member: Member;
  readonly parcel: Parcel;
  readonly tokens: Tokens;
  readonly context: AsyncResource | undefined;
  readonly options: undefined;
  readonly manner: Manner | undefined;
  readonly stores: Parcel | undefined;
  readonly blocks: boolean;
  onCancel: undefined;
  readonly priority: number;
  readonly number: number = ++lastNumber;
  previous: PoolCall<Worker> | undefined = undefined;
  next: PoolCall<Worker> | undefined = undefined;
  /** `stuck`: its caller has had an error, and it is still running. */
  state: 'waiting' | 'running' | 'stuck' | 'over' = 'waiting';
  queue: CallQueue<PoolCall<Worker>> | undefined = undefined;
  worker: Worker | undefined = undefined;
  /** When it began to wait, and later when it began to run. */
  since = 0;
  attempts = 0;
  cancelTimer: Cancel | undefined = undefined;
  /** The references and streams in its result. */
  entries: readonly object[] | undefined = undefined;

  constructor(
    readonly request: Request,
    /** The one worker that it is for, in a broadcast or a lease. */
    readonly only: Worker | undefined,
    /** False for the call of a broadcast, which neither counts nor keeps a worker from going idle. */
    readonly isWork: boolean,
    private readonly conclude: (call: PoolCall<Worker>, outcome: Outcome, value: unknown) => void,
  ) {
    this.op = request.op;
    this.member = request.member;
    this.parcel = request.parcel;
    this.tokens = request.tokens;
    this.context = request.context;
    this.manner = request.manner;
    this.stores = request.stores;
    this.blocks = request.blocks ?? false;
    this.priority = request.options?.priority ?? 0;
  }

  get settled(): boolean {
    return this.request.settled;
  }

  /** How many calls of the user's method it makes. */
  get calls(): number {
    return this.op === Type.Each ? this.parcel.count : 1;
  }

  /** A request for a lease is queued as a `Ping` call. When its turn comes, it gets the worker and is never sent. */
  get isLease(): boolean {
    return this.op === Type.Ping;
  }

  precedes(other: PoolCall<Worker>): boolean {
    return this.priority === other.priority ? this.number < other.number : this.priority > other.priority;
  }

  received(entries: readonly object[]): void {
    this.entries = entries;
  }

  resolve(value: unknown): void {
    this.conclude(this, 'returned', value);
  }

  reject(error: unknown): void {
    this.conclude(this, 'threw', error);
  }

  lose(error: unknown): void {
    this.conclude(this, 'lost', error);
  }
}
