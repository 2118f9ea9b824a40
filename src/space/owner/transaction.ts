import type { Cancel } from '../../base/cancel.js';
import type { Tuple } from '../messages.js';
import type { Blackboard, Draft, Item } from './blackboard.js';
import { matches, type Query } from './query.js';

type Found = { tuple: Tuple; bytes: number };

/** How a request of a transaction is answered. */
export interface Reply {
  found(found: Found | undefined): void;
  conflict(): void;
}

/**
 * The owner's record of one run of a transaction. It is optimistic and takes no locks: it conflicts as soon as a tuple
 * that it saw is removed, or a tuple is written that matches a search which found nothing.
 */
export class Transaction {
  conflicted = false;
  /** How many writes and pulses it has been sent. */
  changes = 0;
  readonly #seen = new Set<Item>();
  readonly #taken = new Set<Item>();
  readonly #writes: Draft[] = [];
  readonly #pulses: Draft[] = [];
  readonly #absences: Cancel[] = [];
  readonly #waits = new Set<{ retry(): void; cancel: Cancel; reply: Reply }>();

  constructor(private readonly board: Blackboard) {}

  search(query: Query, takes: boolean, waits: boolean, reply: Reply): void {
    const found = this.#find(query, takes);
    if (found) return reply.found(found);
    if (!waits) {
      this.#absences.push(this.board.observers.add(query, ({ event }) => event === 'write' && this.conflict()));
      return reply.found(undefined);
    }
    const retry = () => {
      const later = this.#waits.has(wait) && this.#find(query, takes);
      if (!later) return;
      this.#waits.delete(wait);
      wait.cancel();
      reply.found(later);
    };
    const wait = { retry, reply, cancel: this.board.seekers.add(query, retry) };
    this.#waits.add(wait);
  }

  write(draft: Draft): void {
    this.changes++;
    this.#writes.push(draft);
    for (const wait of this.#waits) wait.retry();
  }

  pulse(draft: Draft): void {
    this.changes++;
    this.#pulses.push(draft);
  }

  commit(client: string): void {
    this.end();
    this.board.apply(this.#taken, this.#writes, this.#pulses, client);
  }

  conflict(): void {
    this.conflicted = true;
    this.end();
  }

  /** Stops tracking what the transaction relies on. A request that still waits is answered with a conflict. */
  end(): void {
    for (const item of this.#seen) item.dependants?.delete(this);
    for (const cancel of this.#absences.splice(0)) cancel();
    for (const wait of this.#waits) {
      wait.cancel();
      wait.reply.conflict();
    }
    this.#waits.clear();
  }

  /** The space's tuples are older than the transaction's own writes, and so are searched first. */
  #find(query: Query, takes: boolean): Found | undefined {
    const item = this.board.tuples.oldest(query, this.#taken);
    if (item) {
      this.#seen.add(item);
      item.dependants = (item.dependants ?? new Set()).add(this);
      if (takes) this.#taken.add(item);
      return item;
    }
    const index = this.#writes.findIndex(({ tuple }) => matches(query, tuple));
    if (index < 0) return undefined;
    return takes ? this.#writes.splice(index, 1)[0] : this.#writes[index];
  }
}
