import { type Cancel, onAbort } from '../../base/cancel.js';
import { ignore } from '../../base/errors.js';
import type { Frame } from '../../wire/frames/frame.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import { inContext } from '../context.js';
import { Member } from '../member.js';
import type { MessageReader, Releasable } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { Type } from '../messages.js';
import type { Reason } from '../reason.js';
import type { Postponed } from '../sync/postponed.js';
import { collected } from './collected.js';
import type { Ids } from './ids.js';
import { holdWhileCombined, holdWhileListenedTo } from './signal-holds.js';

/** One of our signals that the peer follows. It is held weakly: once collected it can no longer abort. */
interface Original {
  count: number;
  unwatch: Cancel;
}

/** Our copy of one of the peer's signals. It is held strongly only while something listens to it. */
interface Follower extends Releasable {
  count: number;
  controller: WeakRef<AbortController>;
  listenedTo?: AbortSignal | undefined;
}

const controllers = new WeakMap<AbortSignal, AbortController>();

/** The abort signals that have crossed one connection, in both directions. */
export class Signals {
  readonly #ids = new WeakMap<AbortSignal, number>();
  readonly #originals = new Map<number, Original>();
  readonly #followers = new Map<number, Follower>();
  /** Signals that aborted while their call waited in a queue. */
  #late: [id: number, reason: unknown][] = [];

  constructor(
    private readonly writer: Pick<MessageWriter, 'sendThrown' | 'tell'>,
    private readonly reader: Pick<MessageReader, 'value'>,
    private readonly ids: Ids,
    private readonly postponed: Pick<Postponed, 'run'>,
  ) {}

  get size(): number {
    return this.#originals.size + this.#followers.size;
  }

  has(id: number): boolean {
    return this.#originals.has(id);
  }

  lend(signal: AbortSignal): number {
    const known = this.#ids.get(signal) ?? 0;
    const original = this.#originals.get(known);
    if (original) {
      original.count++;
      return known;
    }
    const id = this.ids.next();
    if (signal.aborted) this.#late.push([id, signal.reason]);
    else {
      this.#ids.set(signal, id);
      const { aborted, lost } = this.#tasksFor(id);
      const entry = { count: 1, unwatch: onAbort(signal, aborted) };
      this.#originals.set(id, entry);
      collected.register(signal, lost, entry);
    }
    return id;
  }

  /** Sends the aborts of already aborted signals. Call it after their message, which must reach the peer first. */
  catchUp(): void {
    for (const [id, reason] of this.#late.splice(0)) this.writer.sendThrown(Type.Abort, id, reason, 'copy');
  }

  release(id: number, count: number): void {
    const original = this.#originals.get(id);
    if (!original) return;
    original.count -= count;
    if (original.count <= 0) this.#drop(id);
  }

  follow(id: number, fresh: Releasable[]): AbortSignal {
    const known = this.#followers.get(id);
    const alive = known?.controller.deref();
    if (known && alive) {
      known.count++;
      return alive.signal;
    }
    if (known) this.#unfollow(id, known);
    const controller = new AbortController();
    const follower: Follower = { count: 1, controller: new WeakRef(controller), context: undefined, release: ignore };
    fresh.push(follower);
    controllers.set(controller.signal, controller);
    holdWhileListenedTo(controller.signal, follower);
    holdWhileCombined(controller.signal);
    this.#followers.set(id, follower);
    collected.register(controller, this.#releaser(id, new WeakRef(follower)));
    return controller.signal;
  }

  receive(frame: Frame): void {
    const reason = this.reader.value(frame);
    const follower = this.#followers.get(frame.id);
    this.#followers.delete(frame.id);
    if (frame.type !== Type.Abort || !follower) return;
    this.postponed.run(aborterOf(follower, reason instanceof DecodeFailure ? reason.error : reason));
  }

  /** Work that was started for a peer that has gone is aborted. */
  close(reason: Reason): void {
    for (const id of this.#originals.keys()) this.#drop(id);
    const followers = [...this.#followers.values()];
    this.#followers.clear();
    for (const follower of followers) aborterOf(follower, reason(Member.self))();
  }

  // The closures in the next two methods are made where no signal is in scope, or they would keep it alive.
  #tasksFor(id: number): { aborted: (reason: unknown) => void; lost: { release(): void } } {
    return {
      aborted: (reason) => {
        if (this.#drop(id)) this.writer.sendThrown(Type.Abort, id, reason, 'copy');
      },
      lost: { release: () => this.#drop(id) && this.writer.tell(Type.Forget, id) },
    };
  }

  #releaser(id: number, follower: WeakRef<Follower>): { release(): void } {
    return { release: () => this.#unfollow(id, follower.deref()) };
  }

  #drop(id: number): boolean {
    const original = this.#originals.get(id);
    if (!original) return false;
    original.unwatch();
    // Otherwise a long-lived signal would keep alive every connection that it has crossed.
    collected.unregister(original);
    return this.#originals.delete(id);
  }

  #unfollow(id: number, follower: Follower | undefined): void {
    if (!follower || this.#followers.get(id) !== follower) return;
    this.#followers.delete(id);
    this.writer.tell(Type.Release, id, follower.count);
  }
}

function aborterOf({ controller, context }: Follower, reason: unknown): () => void {
  const alive = controller.deref();
  return () => inContext(context, () => alive?.abort(reason));
}
