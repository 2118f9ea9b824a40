import { type Deferred, deferred } from '../../base/promises.js';
import type { Member } from '../member.js';
import type { Op } from '../messages.js';
import type { Manner } from './call.js';
import { Lock } from './lock.js';

export interface ServiceOptions {
  /** Run calls one at a time, to completion, across all clients. */
  threadsafe?: boolean;
  /** A call that returns the served object itself gives a copy of its data, not a reference. */
  dumped?: boolean;
}

/** What a request asks of an object. */
export interface Task extends Pick<Manner, 'copies' | 'operation'> {
  readonly op: Op;
  readonly member: Member;
  readonly args: unknown[];
  /** For a call that writes back: the objects in `args`, by their numbers. */
  readonly received?: unknown[] | undefined;
}

/** Runs the functions that a parent has sent as text. */
export interface Evaluator {
  /** Loads the modules that one needs, and gives a promise if that takes time. */
  prepare(code: string): Promise<void> | undefined;
  run(code: string, object: unknown, args: unknown[]): unknown;
}

/** Runs a call on the served object somewhere else, where it can be ended if its caller gives up. */
export type Execute = (task: Task, signal: AbortSignal) => Promise<unknown>;

/** A served object, with what all its connections share. */
export class Service {
  readonly lock: Lock | undefined;
  readonly dumped: unknown;
  /** Replaces what a method threw with a more helpful error. */
  explain: ((thrown: unknown) => unknown) | undefined;
  execute: Execute | undefined;
  #running = 0;
  #finished: Deferred<void> | undefined;

  constructor(
    readonly root: unknown,
    { threadsafe, dumped }: ServiceOptions = {},
  ) {
    this.lock = threadsafe ? new Lock() : undefined;
    this.dumped = dumped ? root : undefined;
  }

  get closing(): boolean {
    return this.#finished !== undefined;
  }

  /** Counts a call that outlasts its tick. */
  begin(): void {
    this.#running++;
  }

  end(): void {
    if (--this.#running === 0) this.#finished?.resolve();
  }

  /** Refuses new calls, and resolves when those under way have been answered. */
  finish(): Promise<void> {
    this.#finished ??= deferred();
    if (this.#running === 0) this.#finished.resolve();
    return this.#finished.promise;
  }
}

/** What one end of a connection offers. A child gets its service only once it has loaded its source. */
export interface Served {
  service: Service | undefined;
  /** What a parent starts and stops its child with. */
  readonly control: object | undefined;
  /** Only a child has this, and only for its parent. */
  readonly evaluator?: Evaluator | undefined;
}
