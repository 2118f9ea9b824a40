// The membership of a group. Each change writes a whole view, which counts only if it replaces the current view.
import type { LogRecord } from './log.js';

export interface Seat {
  id: string;
  /** Rises each time the member joins. What an earlier incarnation sent is ignored once that has left. */
  incarnation: number;
  votes: number;
  expectedVotes: number;
  /** If `setExpectedVotes` gave that number: the sequence of the view that it replaced. */
  expectedAfter?: number | undefined;
}

export interface View {
  /** The view's sequence in the log, or 0 before the first view. */
  sequence: number;
  term: number;
  /** Oldest first. */
  seats: Seat[];
  /** The sequence of the view that last let a member in. */
  lastJoin: number;
  /** The last term whose leader was removed while that leader or an earlier one may have held a lease. 0 for none. */
  deposed: number;
}

export const NO_VIEW: View = { sequence: 0, term: 0, seats: [], lastJoin: 0, deposed: 0 };

export function sameSeat(a: Seat | undefined, b: Seat | undefined): boolean {
  return a?.id === b?.id && a?.incarnation === b?.incarnation;
}

export function isSeated(seat: Seat | undefined, seats: readonly Seat[]): boolean {
  return seats.some((other) => sameSeat(seat, other));
}

/** Encodes the view that follows `view`. `resigns`: the leader is leaving, and knows that no lease is still held. */
export function successor(view: View, seats: Seat[], resigns = false): Buffer {
  const sameLeader = sameSeat(seats[0], view.seats[0]);
  const term = sameLeader || seats.length === 0 ? view.term : view.term + 1;
  const deposed = sameLeader || resigns || view.seats.length === 0 ? view.deposed : view.term;
  const lastJoin = seats.every((seat) => isSeated(seat, view.seats)) ? view.lastJoin : undefined;
  return Buffer.from(JSON.stringify({ term, seats, lastJoin, deposed }));
}

export function viewIn(record: LogRecord | undefined): View {
  if (!record) return NO_VIEW;
  const { sequence, bytes } = record;
  return { lastJoin: sequence, ...JSON.parse(Buffer.from(bytes).toString()), sequence };
}

/** Members that disagree about `expectedVotes` all go by the highest. */
export function hasMajority({ seats }: View): boolean {
  const votes = votesOf(seats);
  return seats.every(({ expectedVotes }) => expectedVotes === 0 || 2 * votes > expectedVotes);
}

export function votesOf(seats: readonly Seat[]): number {
  return seats.reduce((sum, seat) => sum + seat.votes, 0);
}
