// The state for sync calls at one end of the socket between a parent and its child.
import { ForklineError, ignore } from '../../base/errors.js';
import { turn } from '../../base/time.js';
import { EMPTY, wrapArguments } from '../../wire/parcel.js';
import { Call, type Request, type Target } from '../calls/call.js';
import type { IncomingCall, SyncWatcher } from '../calls/incoming-call.js';
import type { Tokens } from '../context.js';
import type { FrameStream } from '../frame-stream.js';
import type { Links } from '../links.js';
import { describeCall, Member } from '../member.js';
import type { MessageReader } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { Type } from '../messages.js';
import { Blocker, type Peer } from './blocker.js';
import { DeadlockFinder, type Debt, type Vitals } from './deadlocks.js';
import { EventHold } from './event-hold.js';
import type { Postponed } from './postponed.js';

/** Bounds the wait in `catchUp`, so that a child in a busy loop cannot keep its parent from exiting. */
const CATCH_UP_MS = 1000;
const VITALS = new Member(['vitals']);
const TURN = new Member(['turn']);

interface Parts {
  side: 'parent' | 'child';
  frames: FrameStream;
  writer: MessageWriter;
  reader: MessageReader;
  postponed: Postponed;
  peer: Peer;
  control(): Target;
  lending(): Pick<Links, 'hasLentAsync' | 'hasSentAddress' | 'lent' | 'passed'>;
  /** The tokens of the streams that are in the middle of a step. */
  reading(): Tokens[];
}

/** The ends that lead to this thread's children. */
const parentEnds = new Set<SyncEnd>();

export class SyncEnd implements SyncWatcher {
  readonly blocker: Blocker;
  /** At a parent: the child's unanswered calls and, in `#debts`, the calls and stream reads that the child awaits. */
  readonly #unanswered = new Map<number, IncomingCall>();
  readonly #debts = new Set<Debt>();
  /** The sync calls of the peer that have begun and have not been answered. */
  readonly #served = new Set<IncomingCall>();
  /** Set only in a child. */
  readonly #hold: EventHold | undefined;
  #usesAtCatchUp = 0;

  constructor(private readonly parts: Parts) {
    const { frames, reader, postponed, peer, lending, side } = parts;
    const deadlocks = new DeadlockFinder({
      debts: () => this.#allDebts(),
      neighboursDebts: () => this.#neighbours().flatMap((end) => end.#allDebts()),
      canOwe: () => lending().hasLentAsync || lending().hasSentAddress,
      probe: (tokens, answer) => this.#probe(tokens, answer),
    });
    this.blocker = new Blocker({
      frames,
      reader,
      postponed,
      peer,
      check: () => side === 'parent' && lending().passed?.handles?.checkBlocking(),
      awaited: () => this.#served.size,
      neighbours: () => this.#neighbours().map((end) => end.blocker),
      deadlocks: side === 'parent' ? deadlocks : undefined,
    });
    if (side === 'parent') parentEnds.add(this);
    else this.#hold = new EventHold(parts.writer, this.blocker, postponed);
  }

  close(): void {
    parentEnds.delete(this);
    this.#unanswered.clear();
    this.#debts.clear();
  }

  /**
   * A blocked parent answers its child's sync callbacks. A blocked child answers the calls that such a callback makes.
   */
  postpones(call: IncomingCall, isNested: boolean, start: () => void): boolean {
    const { side, postponed } = this.parts;
    if (side === 'parent' ? call.sync : isNested && postponed.depth > 0) {
      if (call.sync && call.lock?.excludes(call.tokens))
        throw nestedError(call, 'needs the lock that another call holds');
      return false;
    }
    if (side === 'parent') this.#unanswered.set(call.id, call);
    postponed.add(start);
    return true;
  }

  serve(call: IncomingCall, task: () => void): void {
    const { writer, side } = this.parts;
    const nesting = side === 'parent' ? 1 : 0;
    this.blocker.uses++;
    this.#served.add(call);
    writer.nesting += nesting;
    try {
      task();
    } finally {
      writer.nesting -= nesting;
      // Flush now: the peer is blocked on the reply, and this end may stay busy for a long time.
      writer.flush();
    }
  }

  outlast(call: IncomingCall, promise: PromiseLike<unknown>): void {
    const { side, writer, postponed } = this.parts;
    this.#hold?.release();
    if (side === 'parent') {
      this.#unanswered.set(call.id, call);
      if (call.sync) writer.tell(Type.Promised, call.id);
      if (call.sync) this.#served.delete(call);
    } else if (call.sync && postponed.depth > 0) {
      Promise.resolve(promise).catch(ignore);
      throw nestedError(call, 'is async');
    }
  }

  finish(call: IncomingCall, lent: readonly object[]): void {
    if (this.#unanswered.size > 0) this.#unanswered.delete(call.id);
    if (this.#debts.size > 0) this.#debts.delete(call);
    if (!call.sync) return this.#hold?.release();
    this.#served.delete(call);
    if (lent.length > 0) this.#hold?.gave(lent);
  }

  /** The child awaits its call with this id. */
  awaited(id: number): void {
    const call = this.#unanswered.get(id);
    if (call) this.#debts.add(call);
  }

  /** The child asks for a stream's items, which `read` sends. */
  pulled(tokens: Tokens, read: () => void): void {
    const debt = { tokens };
    if (this.parts.side === 'parent') this.#debts.add(debt);
    this.parts.postponed.add(() => {
      this.#debts.delete(debt);
      read();
    });
  }

  /**
   * A child sends Hold when it pauses its events. The parent replies with Hold after its code and microtasks have run,
   * which ends the pause.
   */
  receiveHold(): void {
    if (this.#hold) this.#hold.release();
    else void turn().then(() => this.parts.writer.tell(Type.Hold, 0));
  }

  holdEvents(): void {
    this.#hold?.holdIfDue();
  }

  /**
   * For a parent that has run out of work. A library, such as a stream, may call back for some ticks after a sync call.
   * If there were sync calls since the last check, this waits for one more turn of the child's loop and returns true.
   */
  catchUp(): boolean {
    if (this.blocker.uses === this.#usesAtCatchUp || this.parts.lending().lent === 0) return false;
    this.#usesAtCatchUp = this.blocker.uses;
    new Call(Type.Call, TURN, EMPTY, { timeout: CATCH_UP_MS }).start(this.parts.control()).catch(ignore);
    return true;
  }

  #allDebts(): Debt[] {
    return [...this.#debts, ...this.parts.reading().map((tokens) => ({ tokens }))];
  }

  #neighbours(): SyncEnd[] {
    if (!this.parts.lending().hasSentAddress) return [];
    return [...parentEnds].filter((end) => end !== this && end.parts.lending().lent > 0);
  }

  #probe(tokens: readonly string[], answer: (vitals: Vitals) => void): void {
    const request: Request = {
      op: Type.Call,
      member: VITALS,
      parcel: wrapArguments([...tokens], this.parts.frames),
      tokens: undefined,
      options: undefined,
      blocks: true,
      settled: false,
      onCancel: undefined,
      resolve: (vitals) => answer(vitals as Vitals),
      reject: ignore,
      lose: ignore,
    };
    this.parts.control().send(request);
  }
}

function nestedError({ member }: IncomingCall, why: string): ForklineError {
  const message = `Deadlock: ${describeCall(member)} ${why}, and the worker is blocked until the sync callback around it returns. Make it afterwards, or use evaluate().`;
  return new ForklineError('ERR_DEADLOCK', message, { method: member.name });
}
