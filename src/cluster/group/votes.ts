// Changes to the votes. Each is an ordinary view in which only the seats' numbers differ, so members of every release
// count it at the same place in the log.
import { ForklineError } from '../../base/errors.js';
import { type Seat, type View, votesOf } from './view.js';

export type Votes = Pick<Seat, 'votes' | 'expectedVotes' | 'expectedAfter'>;

/** Gives the seats of the next view, or undefined if the last one needs no change. */
export type VoteChange = (last: View, id: string) => Seat[] | undefined;

export function withVotes(votes: number): VoteChange {
  return ({ seats }, id) =>
    seats.some((seat) => seat.id === id && seat.votes !== votes)
      ? seats.map((seat) => (seat.id === id ? { ...seat, votes } : seat))
      : undefined;
}

export function withExpectedVotes(expectedVotes: number): VoteChange {
  return ({ seats, sequence }) => {
    if (expectedVotes < votesOf(seats)) {
      const message = `The expected votes given to setExpectedVotes(), ${expectedVotes}, are below the ${votesOf(seats)} that are present. A member counts until it has left or been expelled.`;
      throw new ForklineError('ERR_INVALID_OPTION', message);
    }
    if (seats.every((seat) => seat.expectedVotes === expectedVotes)) return undefined;
    return seats.map((seat) => ({ ...seat, expectedVotes, expectedAfter: sequence }));
  };
}

/**
 * The votes with which an expelled member comes back: those that it `had` in the view `known`, and any expected votes
 * that were set while it was away.
 */
export function votesOnReturn(had: Votes, known: View, last: View): Votes {
  const missed = last.seats.filter(({ expectedAfter = -1 }) => expectedAfter >= known.sequence);
  const { expectedVotes, expectedAfter } = missed[0] ?? had;
  return { votes: had.votes, expectedVotes, expectedAfter };
}
