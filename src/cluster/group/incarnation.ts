import { ignore } from '../../base/errors.js';
import { Follower } from './follower.js';
import type { Log, LogRecord } from './log.js';
import { Roster } from './roster.js';
import { type DataRecord, dataIn, type Entry, type Outgoing, Sender } from './sender.js';
import { LEASE_MS, type Moment } from './timing.js';
import { hasMajority, isSeated, type Seat, sameSeat, successor, type View, viewIn } from './view.js';

/** The leader trims the log when this many records, or bytes, have been added. */
const TRIM_RECORDS = 200;
const TRIM_BYTES = 8 * 1024 * 1024;

/** A place in the log to start reading from, and who the members were there. */
export interface Checkpoint {
  sequence: number;
  view: View;
  numbers: Record<string, number>;
}

/** What is built on a group's log. `entry` and `change` are called in log order, and must not throw. */
export interface Layer {
  /** `own` is set only on the member that sent the entry, and the layer must resolve or reject it. */
  entry(from: string, entry: Entry, own: Outgoing | undefined): void;
  change(change: 'join' | 'leave', id: string, members: string[]): void;
  /** For a layer with state: loads the latest snapshot, and returns the checkpoint from which to read the log. */
  restore?(): Promise<Checkpoint>;
  /**
   * Captures the state synchronously, and saves it. Resolves to whether the log may be trimmed up to the checkpoint.
   */
  save?(checkpoint: Checkpoint): Promise<boolean>;
}

export interface IncarnationEvents {
  /** Something that `quorate` or `leads` depends on may have changed. */
  review(): void;
  /** `inOrder`: the end was read from the log, so entries that are not yet in the log will never be delivered. */
  ended(inOrder: boolean): void;
}

/** One incarnation of a member: from its join in the log until it leaves or is expelled. */
export class Incarnation {
  readonly roster: Roster;
  readonly sender: Sender;
  state: 'catching up' | 'seated' | 'ended' = 'catching up';
  /** The start of the lease: when this member sent the latest of its own records that it has read back from the log. */
  lease: Moment | undefined;
  readonly #follower: Follower;
  #proposing = false;
  #trimming = false;
  #untrimmed = { records: 0, bytes: 0 };

  /** `joinedAt` is the sequence of the view that adds this member. */
  constructor(
    private readonly log: Log,
    readonly seat: Seat,
    private readonly layer: Layer,
    private readonly events: IncarnationEvents,
    start: Checkpoint,
    joinedAt: number,
  ) {
    const lost = () => this.#end(false);
    this.roster = new Roster(start.view, start.numbers);
    // Without a snapshot there is no record of how much has been trimmed, so assume that nothing has.
    if (!layer.save) this.#untrimmed.records = start.sequence;
    this.#follower = new Follower(log, start.sequence, (record) => this.#read(record), lost);
    this.#follower.expect(joinedAt);
    this.sender = new Sender(log, seat, this.#follower, lost);
  }

  /** Whether this member is in the view and has reached the engine recently enough for its lease to be valid. */
  get connected(): boolean {
    return this.state === 'seated' && this.lease !== undefined && this.lease.age < LEASE_MS;
  }

  get quorate(): boolean {
    return this.connected && hasMajority(this.roster.view);
  }

  get leads(): boolean {
    return this.#isOldest && this.quorate && performance.now() >= this.roster.safeAt;
  }

  /** Nothing is under way that leaving would cut short. */
  get idle(): boolean {
    return this.sender.idle && !this.#trimming;
  }

  /** Whether this member knows that no earlier leader still holds a lease in `view`, which it may not have read yet. */
  mayResign(view: View): boolean {
    const { view: known, safeAt } = this.roster;
    const isOurs = isSeated(this.seat, known.seats) && isSeated(this.seat, view.seats);
    return isOurs && view.deposed === known.deposed && performance.now() >= safeAt;
  }

  stop(): void {
    this.state = 'ended';
    this.#follower.stop();
    this.sender.stop();
  }

  get #isOldest(): boolean {
    return sameSeat(this.roster.view.seats[0], this.seat);
  }

  #end(inOrder: boolean): void {
    if (this.state === 'ended') return;
    this.stop();
    this.events.ended(inOrder);
  }

  #read(record: LogRecord): void {
    this.#untrimmed.records++;
    this.#untrimmed.bytes += record.bytes.length;
    if (record.topic === 'view' && record.previous === this.roster.view.sequence) this.#readView(viewIn(record));
    else if (record.topic === 'data') {
      const data = parse(record.bytes);
      if (data && this.roster.hear(data)) this.#readData(data);
    }
  }

  #readView(view: View): void {
    const members = this.roster.view.seats.map(({ id }) => id);
    const { left, joined } = this.roster.change(view);
    for (const { id } of left) {
      members.splice(members.indexOf(id), 1);
      if (this.state === 'seated') this.layer.change('leave', id, [...members]);
    }
    if (isSeated(this.seat, left)) return this.#end(true);
    for (const seat of joined) {
      members.push(seat.id);
      if (sameSeat(seat, this.seat)) this.state = 'seated';
      if (this.state === 'seated') this.layer.change('join', seat.id, [...members]);
    }
    this.events.review();
  }

  #readData({ id, incarnation, number, position, entries }: DataRecord): void {
    // A new member cannot tell whether a record written before its join is a duplicate, so no member delivers one.
    const delivers = position >= this.roster.view.lastJoin;
    const isOwn = id === this.seat.id && incarnation === this.seat.incarnation;
    const flight = isOwn ? this.sender.land(number, delivers) : undefined;
    if (flight) this.lease = flight.sentAt;
    if (delivers) for (const [index, entry] of entries.entries()) this.layer.entry(id, entry, flight?.entries[index]);
    if (!flight) return;
    this.roster.tick();
    this.events.review();
    // A member that lags in reading the log has not seen the others' latest records, and would wrongly suspect them.
    if (flight.sentAt.age > LEASE_MS / 2) return;
    void this.#removeSuspects();
    const { records, bytes } = this.#untrimmed;
    if (this.#isOldest && (records >= TRIM_RECORDS || bytes >= TRIM_BYTES)) void this.#trim();
  }

  async #removeSuspects(): Promise<void> {
    const suspects = this.#proposing ? [] : this.roster.suspects(this.seat.id);
    if (suspects.length === 0) return;
    const { view } = this.roster;
    const seats = view.seats.filter((seat) => !isSeated(seat, suspects));
    this.#proposing = true;
    await this.log.replace('view', view.sequence, successor(view, seats)).catch(ignore);
    this.#proposing = false;
  }

  /** Trims the log, but keeps what any member has yet to read and what a new member needs. */
  async #trim(): Promise<void> {
    if (this.#trimming) return;
    this.#trimming = true;
    this.#untrimmed = { records: 0, bytes: 0 };
    const { view, numbers, position } = this.roster;
    const saved = await (this.layer.save?.({ sequence: this.#follower.position, view, numbers }).catch(() => false) ??
      true);
    if (saved) await this.log.trim(Math.min(position + 1, await this.#keepView(position)));
    this.#trimming = false;
  }

  /**
   * Appends the view again if it is at or before `position`, so that the old record can be trimmed, and returns the
   * view's sequence. If the old record stayed, the engine would have to track every record deleted after it.
   */
  async #keepView(position: number): Promise<number> {
    const { view } = this.roster;
    if (view.sequence > position) return view.sequence;
    const moved = await this.log.replace('view', view.sequence, successor(view, view.seats)).catch(() => undefined);
    return moved ?? view.sequence;
  }
}

/** Returns undefined for a malformed record, which no member can have written. Every member skips it. */
function parse(bytes: Uint8Array): DataRecord | undefined {
  try {
    return dataIn(bytes);
  } catch {
    return undefined;
  }
}
