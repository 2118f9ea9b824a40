import type { AsyncResource } from 'node:async_hooks';
import { ForklineError, protocolError } from '../../errors.js';
import { isThenable } from '../../time.js';
import type { Frame } from '../../wire/frame.js';
import { type Parcel, wrapList, wrapValue } from '../../wire/parcel.js';
import { DecodeFailure } from '../../wire/refusal.js';
import { inScope, type Tokens, tracksTokens, withTokens } from '../context.js';
import { Member } from '../member.js';
import { CONTROL_ID, NAME_SLOTS, type Op, ROOT_ID, Type } from '../messages.js';
import type { Reader } from '../reader.js';
import { releasedError } from '../reason.js';
import type { Exported, Exports } from '../references/exports.js';
import type { Sender } from '../sender.js';
import { Admission } from './admission.js';
import { runBatch } from './batch.js';
import type { CallbackWatcher } from './callback-watcher.js';
import { enforce, type Guard } from './guard.js';
import type { Lock } from './lock.js';
import { MAX_NAME_LENGTH, tooManyCalls } from './outbox.js';
import { perform } from './perform.js';
import type { Scopes } from './scopes.js';
import type { Served } from './service.js';

/** A call from the peer. */
interface Incoming {
  id: number;
  op: Op;
  target: number;
  member: Member;
  exported: Exported;
  args: unknown[];
  lock: Lock | undefined;
  tokens: Tokens;
  /** The context that a callback runs in. */
  scope: AsyncResource | undefined;
  /** What it has taken of its client's allowance. */
  weight: number;
  /** Whether it has outlasted its tick, and is counted as running. */
  counted: boolean;
}

interface InboxOptions {
  guard: Guard | undefined;
  maxCalls: number;
  callbacks: CallbackWatcher | undefined;
  /** For a server, whose calls wait while their client does not read. */
  ping: (() => Promise<unknown>) | undefined;
}

/** Runs the peer's calls and sends their outcomes. */
export class Inbox {
  running = 0;
  /** Gives the number that rides on every reply. */
  gauge: (() => number) | undefined;
  readonly #members: Member[] = [];
  #interrupts: Map<number, AbortController> | undefined;
  #recent: [Member?, Member?] = [];
  readonly #admission: Admission<Incoming> | undefined;

  constructor(
    private readonly sender: Sender,
    private readonly reader: Reader,
    private readonly exports: Pick<Exports, 'find'>,
    private readonly served: Served,
    private readonly scopes: Scopes,
    private readonly options: InboxOptions,
  ) {
    const { ping } = options;
    const isCongested = () => sender.congested;
    const allowUnread = (multiple: number) => sender.allowUnread(multiple);
    this.#admission = ping && new Admission({ isCongested, ping, allowUnread }, (call) => this.#start(call));
  }

  /** The socket has room again. */
  resume(): void {
    this.#admission?.review();
  }

  /** Calls that have not started never do. */
  close(): void {
    for (const call of this.#admission?.close() ?? []) this.#finish(call);
  }

  define(slot: number, key: unknown): void {
    const path: unknown = typeof key === 'string' && key.length <= MAX_NAME_LENGTH ? JSON.parse(key) : undefined;
    const valid = slot < NAME_SLOTS && Array.isArray(path) && path.every((step) => typeof step === 'string');
    if (!valid) throw protocolError('a malformed member name');
    this.#members[slot] = new Member(path);
  }

  accept(frame: Frame): void {
    const { reader, served } = this;
    const { id, target } = frame;
    const op = frame.type as Op;
    const member = this.#members[frame.member];
    if (!member) throw protocolError('a call to a member that it has not named');
    if (op === Type.Each && !served.control) throw protocolError('a batch, which only a parent may send');
    const tokens = reader.takeTokens();
    let exported: Exported;
    try {
      exported = this.#admit(op, target, member);
    } catch (refusal) {
      return this.#refuse(id, refusal);
    }
    const scope = exported.scope && (this.scopes.find(tokens) ?? exported.scope);
    const args = reader.values(frame, scope);
    if (args instanceof DecodeFailure) return this.#refuse(id, args.error);
    const lock = exported.locked ? served.service?.lock : undefined;
    const call: Incoming = { id, op, target, member, exported, args, lock, tokens, scope, weight: 0, counted: false };
    reader.conclude(true);
    // A callback is never held back, since the calls under way may be waiting for it.
    if (exported.locked && this.#admission?.holds(call)) this.#count(call);
    else this.#start(call);
  }

  /** The caller has stopped waiting. Only a call that runs on a thread can be ended. */
  interrupt(id: number): void {
    this.#interrupts?.get(id)?.abort();
  }

  #refuse(id: number, refusal: unknown): void {
    this.reader.skip();
    this.sender.sendThrown(Type.Throw, id, refusal);
  }

  /** The guards come before the arguments are decoded, so a call that they refuse costs nothing more. */
  #admit(op: Op, target: number, member: Member): Exported {
    const { options, served } = this;
    const exported = this.exports.find(target);
    if (!exported) throw releasedError(member.name);
    if (target === CONTROL_ID) return exported;
    if (options.guard) enforce(options.guard, op, member, target === ROOT_ID);
    if (this.running >= options.maxCalls) throw tooManyCalls(this.running, member);
    // Callbacks still run while a service closes, because the calls under way may need them to finish.
    if (served.service?.closing && exported.locked) {
      throw new ForklineError('ERR_SHUT_DOWN', `The object is shutting down and takes no new calls.`, {
        method: member.name,
      });
    }
    return exported;
  }

  /** Replies that share a write wait for the calls after them, and a different method may block or crash. */
  #flushBefore(member: Member): void {
    const recent = this.#recent;
    if (member === recent[0] || member === recent[1]) return;
    this.#recent = [member, recent[0]];
    this.sender.flush();
  }

  #start(call: Incoming): void {
    this.#flushBefore(call.member);
    if (call.lock || call.tokens || call.scope || tracksTokens()) this.#runInContext(call);
    else this.#run(call);
  }

  #runInContext(call: Incoming): void {
    const tokens = this.scopes.others(call.tokens);
    const run = () => this.#run(call);
    if (!call.lock) return inScope(call.scope, () => withTokens(tokens, run));
    this.#outlast(call);
    call.lock.enter(tokens, () => (this.sender.reason ? this.#finish(call) : run()));
  }

  #run(call: Incoming): void {
    let result: unknown;
    try {
      result = call.op === Type.Each ? this.#batch(call) : this.#perform(call, call.op, call.args);
      if (isThenable(result)) {
        this.#outlast(call);
        Promise.resolve(result).then(
          (value) => this.#return(call, value),
          (thrown) => this.#throw(call, thrown),
        );
        return;
      }
    } catch (thrown) {
      return this.#throw(call, thrown);
    }
    this.#return(call, result);
  }

  #perform({ id, target, exported, member, scope }: Incoming, op: Op, args: unknown[]): unknown {
    const execute = target === ROOT_ID ? this.served.service?.execute : undefined;
    const callbacks = scope && this.options.callbacks;
    if (callbacks) return callbacks.run(() => perform(exported.value, op, member, args), id);
    if (!execute) return perform(exported.value, op, member, args);
    const controller = new AbortController();
    const result = execute(op, member, args, controller.signal);
    this.#interrupts ??= new Map();
    this.#interrupts.set(id, controller);
    return result.finally(() => this.#interrupts?.delete(id));
  }

  #batch(call: Incoming): Promise<Parcel> {
    const { service } = this.served;
    return runBatch({
      items: call.args,
      call: (item) => this.#perform(call, Type.Call, [item]),
      explain: (thrown) => service?.explain?.(thrown) ?? thrown,
      dumped: service?.dumped,
      receiver: this.sender.receiver,
    });
  }

  #return(call: Incoming, value: unknown): void {
    const { receiver } = this.sender;
    const { service } = this.served;
    // Reading a method would hand it out, and so get round a list of the methods that may be called.
    const copyOnly = call.target === CONTROL_ID || (call.op === Type.Get && this.options.guard?.methods);
    try {
      const parcel =
        call.op === Type.Each
          ? (value as Parcel)
          : (wrapList(value, receiver) ??
            wrapValue(value, receiver, copyOnly ? 'copy' : 'result', 'result', service?.dumped));
      call.member.replyBytes = this.sender.send(Type.Return, 0, call.id, this.gauge?.() ?? 0, parcel);
    } catch (problem) {
      return this.#throw(call, problem);
    }
    this.#finish(call);
  }

  #throw(call: Incoming, thrown: unknown): void {
    call.member.replyBytes ??= 0;
    this.sender.sendThrown(Type.Throw, call.id, this.served.service?.explain?.(thrown) ?? thrown);
    this.#finish(call);
  }

  #outlast(call: Incoming): void {
    this.#count(call);
    if (call.exported.locked) this.#admission?.begin(call);
  }

  #count(call: Incoming): void {
    if (call.counted || call.target === CONTROL_ID) return;
    call.counted = true;
    this.running++;
    this.served.service?.begin();
  }

  #finish(call: Incoming): void {
    if (!call.counted) return;
    this.running--;
    this.served.service?.end();
    // One that never started has no weight, and was never in the lock's line.
    if (!this.#admission || call.weight > 0) call.lock?.leave();
    this.#admission?.end(call);
  }
}
