// The membership of a group. Each change is a whole view, appended only if the view before it is still the last.
import type { LogRecord } from './log.js';

export interface Seat {
  id: string;
  /** Rises each time the member joins. What an earlier incarnation sent is ignored once that has left. */
  incarnation: number;
  votes: number;
  expectedVotes: number;
}

export interface View {
  /** Where it stands in the log. 0 before the first. */
  sequence: number;
  term: number;
  /** Oldest first. */
  seats: Seat[];
  /** The member that this view removes at its own wish, and that has therefore stopped leading. */
  departed?: string | undefined;
}

export const NO_VIEW: View = { sequence: 0, term: 0, seats: [] };

export function sameSeat(a: Seat | undefined, b: Seat | undefined): boolean {
  return a?.id === b?.id && a?.incarnation === b?.incarnation;
}

/** The record of the view that follows `view`. */
export function successor(view: View, seats: Seat[], departed?: string): Buffer {
  const term = seats.length > 0 && !sameSeat(seats[0], view.seats[0]) ? view.term + 1 : view.term;
  return Buffer.from(JSON.stringify({ term, seats, departed }));
}

export function viewIn(record: LogRecord | undefined): View {
  return record ? { ...JSON.parse(Buffer.from(record.bytes).toString()), sequence: record.sequence } : NO_VIEW;
}

/** Members that disagree about `expectedVotes` all go by the highest. */
export function hasMajority({ seats }: View): boolean {
  const votes = seats.reduce((sum, seat) => sum + seat.votes, 0);
  return seats.every(({ expectedVotes }) => expectedVotes === 0 || 2 * votes > expectedVotes);
}
