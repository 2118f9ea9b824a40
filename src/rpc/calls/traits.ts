import type { after } from '../../base/time.js';
import type { Parcel } from '../../wire/parcel.js';

/** What the calls to this process's own worker or pool have in common. */
export interface Traits {
  /** The option `name`. */
  readonly name: string | undefined;
  /** Undefined until it is known which child gets the call. */
  readonly pid: number | undefined;
  readonly context: CallerContext | undefined;
  /** For the option `inspect`. */
  readonly debugger: Debugger | undefined;
}

/** The caller's side of the option `context`. */
export interface CallerContext {
  /** The items of the option. */
  readonly carriers: readonly object[];
  /** Takes a snapshot of the caller's stores. `isCode` says that the call is an `evaluate`. */
  capture(isCode?: boolean): Parcel;
}

/** The debugger's port in a child. */
export interface Debugger {
  readonly isAttached: boolean;
  /** Like `after`, but its time starts again whenever a debugger is attached. */
  readonly after: typeof after;
}

/** Follows the word "worker" in a message, as in `4711 of "render"`. */
export function describeWorker({ pid, name }: Pick<Traits, 'pid' | 'name'>): string {
  return name === undefined ? String(pid) : `${pid} of "${name}"`;
}
