import { EventEmitter } from 'node:events';
import type { Cancel } from '../../base/cancel.js';
import { callable, checkOptions, checkValue, milliseconds, rule, texts } from '../../base/options.js';
import { nextTick, turn } from '../../base/time.js';
import { encodeList } from '../copies.js';
import { nameRule } from '../options.js';
import { type CommandOutcome, Commands, type Handler, Kind } from './commands.js';
import { EventFeeds, type GroupEvent } from './event-feeds.js';
import type { Log } from './log.js';
import { type GroupOptions, groupRules, Membership } from './membership.js';
import { withExpectedVotes, withVotes } from './votes.js';

/** The events with which a group, a replica or a singleton reports this member's quorum and leadership. */
export interface StandingEvents {
  quorate: [quorate: boolean];
  leader: [isLeader: boolean];
}

/** The part of a membership that users see. It emits `quorate` and `leader` when those change. */
export class Participant extends EventEmitter<StandingEvents> implements AsyncDisposable {
  readonly #membership: Membership;
  readonly #leave: () => Promise<void>;

  constructor(membership: Membership, leave: () => Promise<void>, onLeader?: () => void) {
    super();
    this.#membership = membership;
    this.#leave = leave;
    membership.onStanding = ({ quorate, isLeader }, before) => {
      if (isLeader !== before.isLeader) onLeader?.();
      // A listener that throws must not interrupt the reading of the log.
      nextTick(() => {
        if (quorate !== before.quorate) this.emit('quorate', quorate);
        if (isLeader !== before.isLeader) this.emit('leader', isLeader);
      });
    };
  }

  /** This member's id. It stays the same when the member is expelled and rejoins. */
  get id(): string {
    return this.#membership.id;
  }

  /** The members' ids, oldest first. While this member is not quorate, the list may be out of date. */
  get members(): string[] {
    return this.#membership.view.seats.map(({ id }) => id);
  }

  /** The id of the oldest member. */
  get leader(): string | undefined {
    return this.#membership.view.seats[0]?.id;
  }

  /** True on at most one member at any moment. */
  get isLeader(): boolean {
    return this.#membership.isLeader;
  }

  /** Rises with each new leader. Give it to outside systems as a fencing token. */
  get term(): number {
    return this.#membership.view.term;
  }

  get quorate(): boolean {
    return this.#membership.quorate;
  }

  /** Changes this member's votes. Resolves once the change is in the log, and counts here. */
  async setVotes(votes: number): Promise<void> {
    checkValue('The votes given to setVotes()', votes, groupRules.votes);
    await this.#membership.changeVotes(withVotes(votes));
  }

  /** Changes `expectedVotes` for all members. It needs no quorum, so a group can go on after losing members for good. */
  async setExpectedVotes(expectedVotes: number): Promise<void> {
    checkValue('The expected votes given to setExpectedVotes()', expectedVotes, groupRules.expectedVotes);
    await this.#membership.changeVotes(withExpectedVotes(expectedVotes));
  }

  leave(): Promise<void> {
    return this.#leave();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.leave();
  }
}

/** A closed process group: every member sees the same messages, joins and leaves, in one order. */
export class Group<Message = unknown> extends Participant {
  readonly #membership: Membership;
  readonly #feeds: EventFeeds;
  readonly #commands: Commands;

  static async join<Message>(log: Log, host: string, options: GroupOptions, onClose: Cancel): Promise<Group<Message>> {
    const feeds = new EventFeeds();
    const membership = new Membership(log, host, options, {
      entry(from, { kind, bytes }, own) {
        if (kind === Kind.Messages) feeds.push({ from, bytes });
        else if (kind === Kind.Command) commands.command(from, bytes);
        else if (kind === Kind.Answer) commands.answer(from, bytes);
        own?.resolve(undefined);
      },
      change(type, member, members) {
        feeds.push({ type, member, members });
        if (type === 'leave') commands.left(member);
      },
    });
    const commands = new Commands(membership);
    membership.onOutage = (error) => commands.fail(error);
    const group = new Group<Message>(membership, feeds, commands, onClose);
    await membership.join();
    void turn().then(() => commands.open());
    return group;
  }

  private constructor(membership: Membership, feeds: EventFeeds, commands: Commands, onClose: Cancel) {
    super(membership, () =>
      membership
        .leave()
        .then(() => feeds.end())
        .then(onClose),
    );
    this.#membership = membership;
    this.#feeds = feeds;
    this.#commands = commands;
  }

  /** Resolves once the messages are in the log and have been delivered here. No other message comes between them. */
  async send(...messages: Message[]): Promise<void> {
    const bytes = encodeList(messages, 'The message', this.#membership.log.engine.maxValueBytes);
    await this.#membership.send({ kind: Kind.Messages, bytes });
  }

  /** The events from now on, until this member leaves. The first call starts at this member's own join. */
  events(): AsyncIterableIterator<GroupEvent<Message>> {
    return this.#feeds.open() as AsyncIterableIterator<GroupEvent<Message>>;
  }

  /** Sets what this member does for a command. In a `function`, `this.from` is the member that asked. */
  handle(name: string, handler: Handler): void {
    checkValue('The name given to handle()', name, nameRule);
    checkValue('The handler given to handle()', handler, callable);
    this.#commands.handlers.set(name, handler);
  }

  /** Runs a command on every member, or on those in `to`, and gives one outcome for each. */
  async execute<T = unknown>(
    name: string,
    args: readonly unknown[] = [],
    options?: { to?: readonly string[]; timeout?: number },
  ): Promise<CommandOutcome<T>[]> {
    checkValue('The name given to execute()', name, nameRule);
    checkValue('The args given to execute()', args, rule('an array', Array.isArray));
    const { to, timeout = Infinity } = checkOptions('execute()', options, { to: texts, timeout: milliseconds });
    return this.#commands.execute(name, args, to && [...to], timeout) as Promise<CommandOutcome<T>[]>;
  }
}
