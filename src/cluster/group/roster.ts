import type { DataRecord } from './sender.js';
import { BEAT_MS, LEASE_MS, MARGIN_MS, SILENCE_MS } from './timing.js';
import { isSeated, type Seat, sameSeat, type View } from './view.js';

interface Peer {
  seat: Seat;
  /** The number of its last record, and how far it had read. */
  number: number;
  position: number;
  /** When we read that record: on our clock, and in the time that the log has been seen to work. */
  heardAt: number;
  heardAfter: number;
}

/** What one member knows of them all, from the log alone. */
export class Roster {
  view: View;
  /** No leader that was removed against its will can hold a lease past this time, on our clock. */
  safeAt = 0;
  #peers = new Map<string, Peer>();
  /** Grows only as our own records come back, so that nobody is taken for dead because the engine or we were away. */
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

  /** Returns whether the record counts: it is from a member, and is no copy of an earlier one. */
  hear({ id, incarnation, number, position }: DataRecord): boolean {
    const peer = this.#peers.get(id);
    if (peer?.seat.incarnation !== incarnation || number <= peer.number) return false;
    Object.assign(peer, { number, position, heardAt: performance.now(), heardAfter: this.#working });
    return true;
  }

  /** One of our own records has come back. */
  tick(): void {
    const now = performance.now();
    this.#working += Math.min(now - this.#lastOwnAt, 1.5 * BEAT_MS);
    this.#lastOwnAt = now;
  }

  /** The members that `id` should propose to remove. The older speak up first, so that they seldom all do. */
  suspects(id: string): Seat[] {
    const silentFor = (ms: number) =>
      [...this.#peers.values()].filter((peer) => this.#working - peer.heardAfter >= ms).map(({ seat }) => seat);
    const silent = silentFor(SILENCE_MS);
    if (silent.length === 0) return silent;
    const rank = this.view.seats.filter((seat) => !isSeated(seat, silent)).findIndex((seat) => seat.id === id);
    return silentFor(SILENCE_MS + Math.min(rank, 3) * BEAT_MS).length > 0 ? silent : [];
  }

  /** When the leader of `next`, who is a new one, may start. */
  #safeAfter(next: View): number {
    const endedTerm = next.seats.length > 0 ? next.term - 1 : next.term;
    if (next.deposed === 0 || next.deposed !== endedTerm) return 0;
    // A lease runs from when its holder sent its last record, which was before we read that.
    const [leader] = this.view.seats;
    const heardAt = leader ? (this.#peers.get(leader.id) as Peer).heardAt : performance.now();
    return Math.max(this.safeAt, heardAt + LEASE_MS + MARGIN_MS);
  }

  #newcomer(seat: Seat): Peer {
    return { seat, number: 0, position: 0, heardAt: performance.now(), heardAfter: this.#working };
  }
}
