import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, protocolError } from '../../base/errors.js';
import { invalid } from '../../base/options.js';
import type { WireTemplate } from '../match.js';
import { BatchReader, type Change, Op, type SessionApi, Status, type Tuple } from '../messages.js';
import { requireTuple, weigh } from '../tuple.js';
import { Answers } from './answers.js';
import type { Blackboard, Draft, Item } from './blackboard.js';
import { Feed } from './feed.js';
import { Holds } from './holds.js';
import { compile, intersect, matches, type Query } from './query.js';
import type { Definition, Subspaces } from './subspaces.js';
import { Transaction } from './transaction.js';
import { watchChanges } from './watcher.js';

/** The owner's side of one client: its waits, the tuples held for it, and its transactions. All end when it does. */
export class Session implements SessionApi {
  readonly #board: Blackboard;
  readonly #subspaces: Subspaces;
  readonly #client: string;
  readonly #large = new Map<number, unknown>();
  /** The answers to the batch being run, and those to requests that had to wait. */
  readonly #now = new Answers(this.#large);
  readonly #later = new Answers(this.#large);
  readonly #notices: Feed<unknown[]>;
  readonly #waits = new Map<number, Cancel>();
  readonly #holds: Holds;
  readonly #transactions = new Map<number, Transaction>();
  readonly #definitions = new Map<number, Definition | Error>();
  readonly #ephemeral = new Set<Item>();
  readonly #watches = new Set<Feed<Change>>();
  #closed = false;

  constructor(board: Blackboard, subspaces: Subspaces, client: string) {
    this.#board = board;
    this.#subspaces = subspaces;
    this.#client = client;
    this.#holds = new Holds(board, client);
    this.#notices = new Feed(
      () => (this.#later.empty ? undefined : this.#later.drain()),
      () => board.settled(),
      ignore,
    );
  }

  exchange(...requests: unknown[]): unknown[] | Promise<unknown[]> {
    if (this.#closed)
      throw new ForklineError('ERR_SHUT_DOWN', 'This client has closed the space. Connect to it again.');
    for (const batch = new BatchReader(requests); !batch.done; ) {
      const op = batch.number();
      const id = batch.number();
      const subspace = batch.number();
      const transaction = batch.number();
      const a = batch.value();
      const b = batch.value();
      try {
        if (transaction === 0) this.#run(op, id, subspace, a, b);
        else this.#runInTransaction(op, id, subspace, transaction, a, b);
      } catch (error) {
        this.#now.add(id, Status.Failed, error);
      }
    }
    const answers = this.#now.drain();
    return this.#board.settled()?.then(() => answers) ?? answers;
  }

  confirm(...ids: number[]): void {
    for (const id of ids) this.#holds.complete(id, []);
  }

  notices(): AsyncIterable<unknown[]> {
    return this.#notices;
  }

  fetch(id: number): unknown {
    const value = this.#large.get(id);
    this.#large.delete(id);
    return value;
  }

  watch(template: unknown, subspace: number, options: { existing: boolean; trace: boolean }): AsyncIterable<Change> {
    const feed: Feed<Change> = watchChanges(this.#board, this.#query(template, subspace), options, () =>
      this.#watches.delete(feed),
    );
    this.#watches.add(feed);
    return feed;
  }

  close(): Promise<void> | undefined {
    this.#closed = true;
    for (const cancel of this.#waits.values()) cancel();
    for (const transaction of this.#transactions.values()) transaction.end();
    for (const feed of [this.#notices, ...this.#watches]) void feed.return();
    for (const item of this.#ephemeral) this.#board.remove(item, 'expire', this.#client);
    this.#holds.giveAllBack();
    return this.#board.settled();
  }

  #run(op: number, id: number, subspace: number, a: unknown, b: unknown): void {
    const board = this.#board;
    const done = (value?: unknown) => this.#now.add(id, Status.Done, value);
    switch (op) {
      case Op.Write:
      case Op.WriteEphemeral:
        return done(board.write(this.#draft(a, subspace, b, op === Op.WriteEphemeral), this.#client).id);
      case Op.Pulse:
        return done(board.pulse(this.#draft(a, subspace), this.#client));
      case Op.Read:
      case Op.TryRead:
        return this.#read(id, this.#query(a, subspace), op === Op.Read);
      case Op.ReadAll:
        return this.#now.addTuples(id, board.tuples.all(this.#query(a, subspace)));
      case Op.Take:
      case Op.TryTake:
        return this.#take(id, this.#query(a, subspace), op === Op.Take, timeOf(b));
      case Op.Complete: {
        const results = ((b ?? []) as unknown[]).map((tuple) => this.#draft(tuple, 0));
        return done(this.#holds.complete(a as number, results));
      }
      case Op.Cancel:
        this.#withdraw(a as number);
        return done(this.#holds.giveBack(a as number));
      case Op.TimeOut:
        return this.#withdraw(a as number);
      case Op.RenewLease:
        return done(this.#holds.renew(a as number, timeOf(b)));
      case Op.RenewEntry:
      case Op.CancelEntry: {
        const item = board.find(a as number);
        const wasPresent = item?.state === 'present';
        if (item && op === Op.RenewEntry) board.renew(item, timeOf(b) ?? Infinity);
        else if (item) board.remove(item, 'expire', this.#client);
        return done(wasPresent);
      }
      case Op.Define:
        return this.#define(subspace, a as Parameters<Subspaces['define']>);
      default:
        throw protocolError('an unknown request to a space');
    }
  }

  #runInTransaction(op: number, id: number, subspace: number, key: number, a: unknown, b: unknown): void {
    const transaction = this.#transactions.get(key) ?? new Transaction(this.#board);
    if (op === Op.Commit || op === Op.Undo) this.#transactions.delete(key);
    else this.#transactions.set(key, transaction);
    if (transaction.conflicted) return this.#now.add(id, Status.Conflict);
    switch (op) {
      case Op.Write:
      case Op.WriteEphemeral:
        transaction.write(this.#draft(a, subspace, b, op === Op.WriteEphemeral));
        break;
      case Op.Pulse:
        transaction.pulse(this.#draft(a, subspace));
        break;
      case Op.Undo:
        transaction.end();
        break;
      case Op.Commit:
        transaction.end();
        if (a !== transaction.changes)
          throw new ForklineError('ERR_INVALID_OPTION', 'A write of this transaction was refused.');
        transaction.commit(this.#client);
        break;
      default: {
        let answers = () => this.#now;
        transaction.search(
          this.#query(a, subspace),
          op === Op.Take || op === Op.TryTake,
          op === Op.Take || op === Op.Read,
          {
            found: (found) => answers().addTuple(id, found),
            conflict: () => answers().add(id, Status.Conflict),
          },
        );
        answers = () => this.#notice();
        return;
      }
    }
    this.#now.add(id, Status.Done);
  }

  #read(id: number, query: Query, waits: boolean): void {
    const item = this.#board.tuples.oldest(query);
    if (item || !waits) return this.#now.addTuple(id, item);
    const cancel = this.#board.observers.add(query, ({ event, tuple }, bytes) => {
      if ((event === 'write' || event === 'pulse') && this.#endWait(id)) this.#notice().addTuple(id, { tuple, bytes });
    });
    this.#waits.set(id, cancel);
  }

  #take(id: number, query: Query, waits: boolean, ttl: number | undefined): void {
    const item = this.#board.tuples.oldest(query);
    if (item) this.#holds.add(id, item, ttl);
    if (item || !waits) return this.#now.addTuple(id, item);
    const cancel = this.#board.takers.add(query, (offered) => {
      this.#endWait(id);
      this.#holds.add(id, offered, ttl);
      this.#notice().addTuple(id, offered);
    });
    this.#waits.set(id, cancel);
  }

  #withdraw(id: number): void {
    if (this.#endWait(id)) this.#notice().add(id, Status.Withdrawn);
  }

  #endWait(id: number): boolean {
    this.#waits.get(id)?.();
    return this.#waits.delete(id);
  }

  /** Wakes the feed before the caller adds its answer. That is safe, since the feed reads in a later microtask. */
  #notice(): Answers {
    this.#notices.wake();
    return this.#later;
  }

  #define(subspace: number, definition: Parameters<Subspaces['define']>): void {
    try {
      this.#definitions.set(subspace, this.#subspaces.define(...definition));
    } catch (error) {
      this.#definitions.set(subspace, error as Error);
    }
  }

  #subspace(subspace: number): Definition {
    const definition =
      this.#definitions.get(subspace) ?? protocolError('a request for a subspace that it has not defined');
    if (definition instanceof Error) throw definition;
    return definition;
  }

  #query(template: unknown, subspace: number): Query {
    const query = compile(template as WireTemplate);
    return subspace === 0 ? query : intersect(query, this.#subspace(subspace).query);
  }

  #draft(tuple: unknown, subspace: number, ttl?: unknown, ephemeral = false): Draft {
    requireTuple(tuple);
    if (subspace !== 0 && !matches(this.#subspace(subspace).query, tuple as Tuple)) {
      throw invalid(
        `A tuple written to the subspace "${this.#subspace(subspace).name}"`,
        'one that its template matches',
        tuple,
      );
    }
    return { tuple, bytes: weigh(tuple), ttl: timeOf(ttl), goesWith: ephemeral ? this.#ephemeral : undefined };
  }
}

function timeOf(ttl: unknown): number | undefined {
  if (ttl === undefined || (typeof ttl === 'number' && ttl >= 0)) return ttl;
  throw protocolError('a malformed lifetime');
}
