// The times that a group's guarantees rest on. `docs/groups.md` says how.

/** Every member appends a record at least this often. */
export const BEAT_MS = 500;
/** A member is quorate for this long after it sent a record that it has since seen in the log. */
export const LEASE_MS = 5000;
/** What a new leader waits beyond its predecessor's lease: room for clocks that drift, and for a singleton to stop. */
export const MARGIN_MS = 1000;
/** A member is removed when the log has worked this long with no record of its own. */
export const SILENCE_MS = 6000;
/** How long a message that was accepted waits for quorum to return. */
export const OUTAGE_MS = 5000;

/** A moment on both clocks. The monotonic one stops while the machine sleeps, and the other can be set back. */
export class Moment {
  readonly #monotonic = performance.now();
  readonly #wall = Date.now();

  /** The most time that may have passed since. */
  get age(): number {
    return Math.max(performance.now() - this.#monotonic, Date.now() - this.#wall);
  }
}
