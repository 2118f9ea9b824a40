import { randomBytes } from 'node:crypto';
import { ForklineError, ignore } from '../../base/errors.js';
import { integer, type Rules } from '../../base/options.js';
import { type Deferred, deferred } from '../../base/promises.js';
import { pause } from '../../base/time.js';
import { REQUEST_MS } from '../engine.js';
import { Incarnation, type Layer } from './incarnation.js';
import type { Log } from './log.js';
import type { Entry } from './sender.js';
import { LEASE_MS, OUTAGE_MS } from './timing.js';
import { isSeated, NO_VIEW, type Seat, sameSeat, successor, type View, viewIn } from './view.js';
import { type VoteChange, votesOnReturn } from './votes.js';

export interface GroupOptions {
  /** This member's votes. Default: 1. */
  votes?: number;
  /** The votes of all the members that there should be. With it, only a majority of them is quorate. */
  expectedVotes?: number;
}

export const groupRules: Rules<GroupOptions> = { votes: integer(0, 1e6), expectedVotes: integer(1, 1e6) };

const REVIEW_MS = 50;
const REJOIN_MS = 250;
/** How often a view change is tried while other members' changes win, and the longest pause between tries. */
const CONTENDED_TRIES = 20;
const CONTENDED_MS = 40;

export interface Standing {
  quorate: boolean;
  isLeader: boolean;
}

/** One process's membership of a group, from `join` to `leave`. If expelled, it rejoins as the youngest member. */
export class Membership {
  readonly id: string;
  /** Runs when `quorate` or `isLeader` has changed. */
  onStanding: (now: Standing, before: Standing) => void = ignore;
  /** Runs when pending operations should stop waiting for the log: after a long outage, an expulsion or `leave`. */
  onOutage: (error: () => ForklineError) => void = ignore;
  #state: 'joining' | 'joined' | 'leaving' | 'left' = 'joining';
  #incarnation: Incarnation | undefined;
  #incarnations = 0;
  /** This member's seat, in the last view that it has read and that had one for it. */
  #seat: Seat | undefined;
  #standing: Standing = { quorate: false, isLeader: false };
  #connected: Deferred<void> = deferred();
  #seating: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #left: Promise<void> | undefined;

  constructor(
    readonly log: Log,
    host: string,
    private readonly options: GroupOptions,
    private readonly layer: Layer,
  ) {
    this.id = `${host}/${process.pid}/${randomBytes(4).toString('hex')}`;
  }

  get view(): View {
    return this.#incarnation?.roster.view ?? NO_VIEW;
  }

  /** `quorate` and `isLeader` are computed on each read, so they are right even just after the process was paused. */
  get quorate(): boolean {
    return this.#state === 'joined' && (this.#incarnation?.quorate ?? false);
  }

  get isLeader(): boolean {
    return this.#state === 'joined' && (this.#incarnation?.leads ?? false);
  }

  /** Resolves once this process is a member and has read the log up to one of its own records. */
  async join(): Promise<void> {
    const { engine, kind, name } = this.log;
    const what = `join the ${kind} "${name}"`;
    this.#timer = setInterval(() => this.#review(), REVIEW_MS);
    try {
      await (this.#seating = engine.persist(what, () => this.#takeSeat()));
      const seated = async () => {
        await Promise.race([this.#connected.promise, pause(REVIEW_MS * 4)]);
        if (!this.#incarnation?.connected) throw new Error('its log is still being read');
      };
      await engine.persist(what, seated);
    } catch (error) {
      await this.leave();
      throw error;
    }
    this.#state = 'joined';
    this.#standing = { quorate: this.quorate, isLeader: this.isLeader };
  }

  /** Resolves to the value that the layer gives for the entry when this member reads it back from the log. */
  send({ kind, bytes }: Entry, patient = false): Promise<unknown> {
    const incarnation = this.#incarnation;
    if (this.#state === 'left' || (this.#state === 'leaving' && !patient)) return Promise.reject(this.#leftError());
    if (!incarnation || (patient ? incarnation.state !== 'seated' : !this.quorate))
      return Promise.reject(this.#noQuorum(false));
    return new Promise((resolve, reject) =>
      incarnation.sender.add({ kind, bytes, patient, dropped: false, resolve, reject }),
    );
  }

  /** Resolves once this member has read the change from the log. It needs the engine, and no majority of votes. */
  async changeVotes(change: VoteChange): Promise<void> {
    const incarnation = this.#incarnation;
    const requireSeat = (maybeSent: boolean) => {
      if (this.#going) throw this.#leftError();
      if (!incarnation?.connected) throw this.#noQuorum(maybeSent);
    };
    let wasSent = false;
    const next = (last: View) => {
      requireSeat(wasSent);
      if (!isSeated(incarnation?.seat, last.seats)) throw new Error('this member has just been expelled');
      const seats = change(last, this.id);
      wasSent ||= seats !== undefined;
      return seats && successor(last, seats);
    };
    const { view, sequence = view.sequence } = await this.log.engine.persist('change the votes', () => {
      requireSeat(wasSent);
      return this.#changeView(next);
    });
    for (; this.view.sequence < sequence; await pause(REVIEW_MS / 5)) requireSeat(wasSent);
  }

  /**
   * Gives up this member's seat, and rejoins as the youngest member. The next leader waits for this leader's lease to
   * expire, which keeps a group from spinning when every member fails in turn.
   */
  stepDown(): void {
    if (this.#incarnation?.state !== 'seated') return;
    this.#incarnation.stop();
    this.#ended(false);
  }

  leave(): Promise<void> {
    this.#left ??= this.#leave();
    return this.#left;
  }

  /** The view that adds this incarnation also removes any earlier one, even one whose join was never acknowledged. */
  async #takeSeat(): Promise<void> {
    const { log, layer, id } = this;
    await log.ensure();
    const restored = await layer.restore?.();
    const { votes = 1, expectedVotes = 0 } = this.options;
    const seat: Seat = { id, incarnation: 0, votes, expectedVotes };
    const known = this.view;
    const { term } = known;
    const { view, sequence: joinedAt } = await this.#changeView((last) => {
      if (this.#going) return undefined;
      seat.incarnation = ++this.#incarnations;
      const had = last.seats.find((other) => other.id === id) ?? this.#seat;
      if (had) Object.assign(seat, votesOnReturn(had, known, last));
      // If the engine has lost the log, continue from the term that we know. The last leader may still hold a lease.
      const base = last.sequence === 0 ? { ...last, term, deposed: term } : last;
      return successor(base, [...last.seats.filter((other) => other.id !== id), seat]);
    });
    if (joinedAt === undefined || this.#going) return;
    const events = { review: () => this.#review(), ended: (inOrder: boolean) => this.#ended(inOrder) };
    this.#incarnation = new Incarnation(
      log,
      seat,
      layer,
      events,
      restored ?? { sequence: joinedAt - 1, view, numbers: {} },
      joinedAt,
    );
  }

  /**
   * Appends the view that `change` derives from the last view, if any. Returns that last view, and the new view's
   * sequence.
   */
  async #changeView(change: (last: View) => Buffer | undefined): Promise<{ view: View; sequence?: number }> {
    for (let tries = 0; tries < CONTENDED_TRIES; tries++) {
      const view = viewIn(await this.log.last('view'));
      const next = change(view);
      if (!next) return { view };
      const sequence = await this.log.replace('view', view.sequence, next);
      if (sequence !== undefined) return { view, sequence };
      await pause(Math.random() * CONTENDED_MS);
    }
    throw new Error('others are joining or leaving');
  }

  get #going(): boolean {
    return this.#state === 'leaving' || this.#state === 'left';
  }

  #ended(inOrder: boolean): void {
    const { sender, roster, seat } = this.#incarnation as Incarnation;
    if (!inOrder && isSeated(seat, roster.view.seats)) {
      const others = roster.view.seats.map(({ id }) => id).filter((id) => id !== this.id);
      this.layer.change('leave', this.id, others);
    }
    sender.fail(
      (sent) => this.#noQuorum(sent && !inOrder),
      () => false,
    );
    this.onOutage(() => this.#noQuorum(true));
    this.#review();
    this.#seating = this.#rejoin();
  }

  async #rejoin(): Promise<void> {
    const ended = this.#incarnation;
    while (!this.#going && this.#incarnation === ended) await this.#takeSeat().catch(() => pause(REJOIN_MS));
  }

  #review(): void {
    const incarnation = this.#incarnation;
    this.#seat = this.view.seats.find((seat) => sameSeat(seat, incarnation?.seat)) ?? this.#seat;
    if (incarnation?.connected) this.#connected.resolve();
    else if (incarnation?.lease && incarnation.lease.age > LEASE_MS + OUTAGE_MS) {
      incarnation.sender.fail(
        (sent) => this.#noQuorum(sent),
        ({ patient }) => patient,
      );
      this.onOutage(() => this.#noQuorum(true));
    }
    const before = this.#standing;
    const { quorate, isLeader } = this;
    if (quorate === before.quorate && isLeader === before.isLeader) return;
    this.#standing = { quorate, isLeader };
    this.onStanding(this.#standing, before);
  }

  async #leave(): Promise<void> {
    this.#state = 'leaving';
    this.#review();
    await this.#seating.catch(ignore);
    const incarnation = this.#incarnation;
    // Let the entries that were already sent reach the log first.
    while (incarnation?.connected && !incarnation.idle) await pause(REVIEW_MS / 5);
    incarnation?.stop();
    this.#state = 'left';
    clearInterval(this.#timer);
    incarnation?.sender.fail(
      () => this.#leftError(),
      () => false,
    );
    this.onOutage(() => this.#leftError());

    const vacate = () =>
      this.#changeView((last) => {
        const seats = last.seats.filter(({ id }) => id !== this.id);
        return seats.length < last.seats.length ? successor(last, seats, incarnation?.mayResign(last)) : undefined;
      });
    // If the engine cannot be reached, the other members expel this one once it has been silent for long enough.
    if (this.#incarnations > 0) await this.log.engine.persist('leave', vacate, REQUEST_MS).catch(ignore);
  }

  #noQuorum(maybeSent: boolean): ForklineError {
    const why = this.#incarnation?.connected
      ? 'its members\' votes are no majority of "expectedVotes"'
      : "most of the engine's nodes are out of reach";
    const fate = maybeSent ? 'What was sent may have been delivered, or may yet be.' : 'Nothing was delivered.';
    return new ForklineError(
      'ERR_NO_QUORUM',
      `The ${this.log.kind} "${this.log.name}" has no quorum here: ${why}. ${fate} Wait until it is quorate.`,
    );
  }

  #leftError(): ForklineError {
    return new ForklineError(
      'ERR_SHUT_DOWN',
      `This member has left the ${this.log.kind} "${this.log.name}". Join it again to go on.`,
    );
  }
}
