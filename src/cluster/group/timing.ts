// The times that a group's guarantees rest on. `docs/groups.md` says how.

/** Every member appends a record at least this often. */
export const BEAT_MS = 500;
/** A member is quorate for this long after it sent a record that it has since seen in the log. */
export const LEASE_MS = 5000;
/** What a new leader waits beyond its predecessor's lease: room for clocks that drift, and for a singleton to stop. */
export const MARGIN_MS = 1000;
/** A member is expelled when the log has worked for this long with no record from that member. */
export const SILENCE_MS = 6000;
/** How long a message that was accepted waits for quorum to return. */
export const OUTAGE_MS = 5000;

/**
 * A point in time on two clocks: the monotonic clock stops while the machine sleeps, and the wall clock can go back.
 */
export class Moment {
  readonly #monotonic = performance.now();
  readonly #wall = Date.now();

  /** The time since then, by whichever clock shows more. */
  get age(): number {
    return Math.max(performance.now() - this.#monotonic, Date.now() - this.#wall);
  }
}
