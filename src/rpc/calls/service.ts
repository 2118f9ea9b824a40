import { type Deferred, deferred } from '../../base/promises.js';
import type { Sealed } from '../../wire/sealed.js';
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
  /** For a call with write-back: the objects in `args`, indexed by the numbers that both ends give them. */
  readonly received?: unknown[] | undefined;
  /** The caller's stores, for the option `context`. */
  readonly stores?: Sealed | undefined;
}

/** Runs `next` with a fresh copy of a task's stores. */
export type Enter = (task: Pick<Task, 'member' | 'operation'> & { stores: Sealed }, next: () => unknown) => unknown;

/** Runs the functions that a parent has sent as text. */
export interface Evaluator {
  /** Loads the modules that the function needs. Returns a promise if loading is asynchronous. */
  prepare(code: string): Promise<void> | undefined;
  run(code: string, object: unknown, args: unknown[]): unknown;
}

/** Runs a call on the served object in another thread, which can be terminated if the caller gives up. */
export type Execute = (task: Task, signal: AbortSignal) => Promise<unknown>;

/** A served object, and the state that all its connections share. */
export class Service {
  readonly lock: Lock | undefined;
  readonly dumped: unknown;
  /** Replaces what a method threw with a more helpful error. */
  explain: ((thrown: unknown) => unknown) | undefined;
  execute: Execute | undefined;
  enter: Enter | undefined;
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

  /** Counts a call that could not be answered synchronously. */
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
  /** The object that a parent calls to start and stop its child. */
  readonly control: object | undefined;
  /** Only a child has this, and only for its parent. */
  readonly evaluator?: Evaluator | undefined;
}
