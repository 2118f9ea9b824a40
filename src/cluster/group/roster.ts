import type { DataRecord } from './sender.js';
import { BEAT_MS, LEASE_MS, MARGIN_MS, SILENCE_MS } from './timing.js';
import { isSeated, type Seat, sameSeat, type View } from './view.js';

interface Peer {
  seat: Seat;
  /** The number of its last record, and how far it had read. */
  number: number;
  position: number;
  /** When we read that record: by our clock, and by `#working`. */
  heardAt: number;
  heardAfter: number;
}

/** What one member knows about all the members, from the log alone. */
export class Roster {
  view: View;
  /** By this time on our clock, the lease of every expelled leader has expired. */
  safeAt = 0;
  #peers = new Map<string, Peer>();
  /**
   * Milliseconds for which the log has been seen to work. It grows only when we read back our own records, so that no
   * member is suspected because the engine was down or this process was paused.
   */
  #working = 0;
  #lastOwnAt = performance.now();

  constructor(view: View, numbers: Readonly<Record<string, number>> = {}) {
    this.view = view;
    for (const seat of view.seats) this.#peers.set(seat.id, { ...this.#newcomer(seat), number: numbers[seat.id] ?? 0 });
  }

  /** The number of each member's last record. */
  get numbers(): Record<string, number> {
    return Object.fromEntries([...this.#peers].map(([id, { number }]) => [id, number]));
  }

  /** Every member has read the log up to here. */
  get position(): number {
    return Math.min(...[...this.#peers.values()].map(({ position }) => position));
  }

  change(view: View): { left: Seat[]; joined: Seat[] } {
    const before = this.view.seats;
    const left = before.filter((seat) => !isSeated(seat, view.seats));
    const joined = view.seats.filter((seat) => !isSeated(seat, before));
    if (!sameSeat(before[0], view.seats[0])) this.safeAt = this.#safeAfter(view);
    for (const seat of left) this.#peers.delete(seat.id);
    for (const seat of joined) this.#peers.set(seat.id, this.#newcomer(seat));
    this.view = view;
    return { left, joined };
  }

  /** Returns whether the record counts: it is from a current member, and is not a duplicate. */
  hear({ id, incarnation, number, position }: DataRecord): boolean {
    const peer = this.#peers.get(id);
    if (peer?.seat.incarnation !== incarnation || number <= peer.number) return false;
    Object.assign(peer, { number, position, heardAt: performance.now(), heardAfter: this.#working });
    return true;
  }

  /** Called when one of our own records has been read back from the log. */
  tick(): void {
    const now = performance.now();
    this.#working += Math.min(now - this.#lastOwnAt, 1.5 * BEAT_MS);
    this.#lastOwnAt = now;
  }

  /** The members that `id` should propose to expel. Older members propose sooner, so that proposals seldom collide. */
  suspects(id: string): Seat[] {
    const silentFor = (ms: number) =>
      [...this.#peers.values()].filter((peer) => this.#working - peer.heardAfter >= ms).map(({ seat }) => seat);
    const silent = silentFor(SILENCE_MS);
    if (silent.length === 0) return silent;
    const rank = this.view.seats.filter((seat) => !isSeated(seat, silent)).findIndex((seat) => seat.id === id);
    return silentFor(SILENCE_MS + Math.min(rank, 3) * BEAT_MS).length > 0 ? silent : [];
  }

  /** The time at which the new leader in `next` may start to lead. */
  #safeAfter(next: View): number {
    const endedTerm = next.seats.length > 0 ? next.term - 1 : next.term;
    if (next.deposed === 0 || next.deposed !== endedTerm) return 0;
    // A lease starts when its holder sends a record, which is before we read that record. So `heardAt` is a safe bound.
    const [leader] = this.view.seats;
    const heardAt = leader ? (this.#peers.get(leader.id) as Peer).heardAt : performance.now();
    return Math.max(this.safeAt, heardAt + LEASE_MS + MARGIN_MS);
  }

  #newcomer(seat: Seat): Peer {
    return { seat, number: 0, position: 0, heardAt: performance.now(), heardAfter: this.#working };
  }
}
