import { ForklineError, protocolError } from '../../base/errors.js';
import { isThenable } from '../../base/promises.js';
import type { Frame } from '../../wire/frames/frame.js';
import { type Parcel, wrapList, wrapValue } from '../../wire/parcel.js';
import { NONE } from '../../wire/values/nodes.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import { currentContext, currentTokens, inContext, type Tokens, withTokens } from '../context.js';
import type { Member } from '../member.js';
import { closeHandles, deliverHandles, type MessageReader } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { CONTROL_ID, Flag, type Op, ROOT_ID, Type } from '../messages.js';
import { releasedError } from '../reason.js';
import type { Exported, Exports } from '../references/exports.js';
import { isAwaitedFor, writesBack } from '../sync/operations.js';
import type { Postponed } from '../sync/postponed.js';
import type { Answer } from '../sync/write-back.js';
import { Admission } from './admission.js';
import type { CallbackWatcher } from './callback-watcher.js';
import type { Contexts } from './contexts.js';
import { Definitions } from './definitions.js';
import { FreshContexts } from './fresh-contexts.js';
import { enforce, type Guard } from './guard.js';
import type { IncomingCall, SyncWatcher } from './incoming-call.js';
import { tooManyCalls } from './outgoing-calls.js';
import { Performer } from './performer.js';
import type { Served } from './service.js';

const MAX_IDLE_TASKS = 1000;

interface Options {
  guard: Guard | undefined;
  maxCalls: number;
  callbacks: CallbackWatcher | undefined;
  /** For a server, whose calls wait while their client does not read. */
  ping: (() => Promise<unknown>) | undefined;
  /** Between a parent and its child. */
  watcher: SyncWatcher | undefined;
}

/** Runs the peer's calls and sends their outcomes. */
export class IncomingCalls {
  readonly definitions: Definitions = new Definitions();
  readonly performer: Performer;
  running = 0;
  /** Whether this process is due to be replaced. Every reply carries the answer. */
  isDue: (() => boolean) | undefined;
  readonly #idleTasks: (() => void)[] = [];
  readonly #fresh = new FreshContexts();
  #recent: [Member?, Member?] = [];
  readonly #admission: Admission<IncomingCall> | undefined;

  constructor(
    private readonly writer: MessageWriter,
    private readonly reader: MessageReader,
    private readonly exports: Pick<Exports, 'find'>,
    private readonly served: Served,
    private readonly contexts: Contexts,
    private readonly postponed: Pick<Postponed, 'isActive' | 'until'>,
    private readonly options: Options,
  ) {
    const { ping, callbacks } = options;
    this.performer = new Performer(served, writer.receiver, callbacks);
    const isCongested = () => writer.congested;
    const allowUnread = (multiple: number) => writer.allowUnread(multiple);
    this.#admission = ping && new Admission({ isCongested, ping, allowUnread }, (call) => this.#start(call));
  }

  /** The socket has room again. */
  resume(): void {
    this.#admission?.review();
  }

  /** Runs `task` once no call is running. Tasks beyond `MAX_IDLE_TASKS` are dropped, so use it for optional checks. */
  whenIdle(task: () => void): void {
    if (this.running === 0) task();
    else if (this.#idleTasks.length < MAX_IDLE_TASKS) this.#idleTasks.push(task);
  }

  /** Drops the calls that have not started. */
  close(): void {
    for (const call of this.#admission?.close() ?? []) this.#finish(call);
  }

  /** Keeps the text of a function for the calls that name its slot. */
  defineCode(frame: Frame): void {
    const { evaluator, service } = this.served;
    if (!evaluator) throw protocolError('code, which only a parent may send');
    const { id } = frame;
    const code = String(this.reader.value(frame));
    this.definitions.defineCode(id, code);
    // Calls start in order, so later calls wait while the function's modules load.
    const loading = service?.execute ? undefined : evaluator.prepare(code);
    if (loading) this.postponed.until(loading);
  }

  accept(frame: Frame): void {
    const { reader, served } = this;
    const { id, target } = frame;
    const op = frame.type as Op;
    const member = this.definitions.member(frame.member);
    const operation = this.definitions.operation(reader.operation);
    const { flags } = reader;
    const sync = (flags & Flag.Sync) !== 0;
    const isNested = (flags & Flag.Nested) !== 0;
    if (op === Type.Each && !served.control && !sync) throw protocolError('a batch, which only a parent may send');
    const copies = flags & Flag.Copies ? true : flags & Flag.NoCopies ? false : undefined;
    const tokens = reader.takeTokens();
    const stores = reader.takeStores();
    let exported: Exported;
    try {
      exported = this.#admit(op, target, member, copies, isNested);
    } catch (refusal) {
      return this.#refuse(id, refusal);
    }
    const context = exported.context && (this.contexts.find(tokens) ?? exported.context);
    const received = writesBack(operation) ? [] : undefined;
    const args = reader.values(frame, context, received && { received });
    if (args instanceof DecodeFailure) return this.#refuse(id, args.error);
    const lock = exported.locked ? served.service?.lock : undefined;
    const call: IncomingCall = {
      id,
      op,
      target,
      member,
      exported,
      args,
      received,
      copies,
      operation,
      sync,
      lock,
      tokens,
      stores,
      context,
      entered: undefined,
      weight: 0,
      counted: false,
      fresh: reader.conclude(true),
    };
    const { watcher } = this.options;
    if (watcher && this.postponed.isActive) {
      try {
        if (watcher.postpones(call, isNested, () => this.#start(call))) return;
      } catch (refusal) {
        return this.#throw(call, refusal);
      }
    }
    // A callback is never held back, since the calls under way may be waiting for it.
    if (exported.locked && this.#admission?.holds(call)) this.#count(call);
    else this.#start(call);
  }

  #refuse(id: number, refusal: unknown): void {
    this.reader.skip();
    this.writer.sendThrown(Type.Throw, id, refusal);
  }

  /** Runs before the arguments are decoded, so that a refused call costs no decoding. */
  #admit(op: Op, target: number, member: Member, copies: boolean | undefined, isNested: boolean): Exported {
    const { options, served } = this;
    const exported = this.exports.find(target);
    if (!exported) throw releasedError(member.name);
    if (target === CONTROL_ID) return exported;
    if (options.guard) enforce(options.guard, op, member, target === ROOT_ID, copies);
    if (this.running >= options.maxCalls) throw tooManyCalls(this.running, member);
    // A closing service still runs callbacks and calls nested in a sync callback, since running calls may need them.
    if (served.service?.closing && exported.locked && !isNested) {
      throw new ForklineError('ERR_SHUT_DOWN', `The object is shutting down and takes no new calls.`, {
        method: member.name,
      });
    }
    return exported;
  }

  /** Flushes buffered replies before a method not among the last two runs, since it may block or crash the process. */
  #flushBefore(member: Member): void {
    const recent = this.#recent;
    if (member === recent[0] || member === recent[1]) return;
    this.#recent = [member, recent[0]];
    this.writer.flush();
  }

  #start(call: IncomingCall): void {
    this.#flushBefore(call.member);
    if (call.lock || call.tokens || call.context) this.#runInContext(call);
    else this.#fresh.run(this.#run, this, call);
  }

  #runInContext(call: IncomingCall): void {
    const tokens = this.contexts.others(call.tokens);
    const run = (held: Tokens) => withTokens(held, () => this.#run(call));
    if (call.lock) {
      this.#outlast(call);
      const whenHeld = () => {
        if (!this.writer.reason) return this.#fresh.run(run, undefined, currentTokens());
        closeHandles(call.fresh);
        this.#finish(call);
      };
      call.lock.enter(tokens, whenHeld);
    } else if (call.context) inContext(call.context, currentContext).runInAsyncScope(run, undefined, tokens);
    else this.#fresh.run(run, undefined, tokens);
  }

  #run(call: IncomingCall): void {
    if (call.sync) this.options.watcher?.serve(call, () => this.#answer(call));
    else this.#answer(call);
  }

  #answer(call: IncomingCall): void {
    let result: unknown;
    try {
      const failure = call.fresh.length > 0 && deliverHandles(call.fresh);
      if (failure) throw failure.error;
      result = this.performer.run(call);
      if (call.sync ? isAwaitedFor(result) : isThenable(result)) {
        this.#outlast(call);
        this.options.watcher?.outlast(call, result as PromiseLike<unknown>);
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

  #return(call: IncomingCall, result: unknown): void {
    if (call.entered) call.entered.runInAsyncScope(this.#reply, this, call, result);
    else this.#reply(call, result);
  }

  #reply(call: IncomingCall, result: unknown): void {
    const answer = call.received && (result as Answer);
    const value = answer ? answer.outcome : result;
    const receiver = this.performer.receiverFor(call, answer?.originals);
    const { service } = this.served;
    // Reading a method would return a reference to it, which would bypass the guard's `methods` list.
    const copyOnly = call.target === CONTROL_ID || (call.op === Type.Get && this.options.guard?.methods);
    let parcel: Parcel;
    try {
      parcel =
        call.op === Type.Each
          ? (value as Parcel)
          : (wrapList(value, receiver) ??
            wrapValue(value, receiver, copyOnly ? 'copy' : 'result', 'result', service?.dumped));
      call.member.replyBytes = this.writer.send(
        Type.Return,
        0,
        call.id,
        this.isDue?.() ? 1 : 0,
        parcel,
        undefined,
        receiver,
      );
    } catch (problem) {
      return this.#throw(call, answer?.outcome[2] ? answer.outcome[0] : problem);
    }
    this.#finish(call, parcel.links);
  }

  #throw(call: IncomingCall, thrown: unknown): void {
    closeHandles(call.fresh);
    call.member.replyBytes ??= 0;
    this.writer.sendThrown(Type.Throw, call.id, this.performer.explain(call, thrown));
    this.#finish(call);
  }

  #outlast(call: IncomingCall): void {
    this.#count(call);
    if (call.exported.locked) this.#admission?.begin(call);
  }

  #count(call: IncomingCall): void {
    if (call.counted || call.target === CONTROL_ID) return;
    call.counted = true;
    this.running++;
    this.served.service?.begin();
  }

  #finish(call: IncomingCall, lent: readonly object[] = NONE): void {
    this.options.watcher?.finish(call, lent);
    if (!call.counted) return;
    if (--this.running === 0 && this.#idleTasks.length > 0) for (const task of this.#idleTasks.splice(0)) task();
    this.served.service?.end();
    // A call that was never admitted has no weight, and never entered the lock's queue.
    if (!this.#admission || call.weight > 0) call.lock?.leave();
    this.#admission?.end(call);
  }
}
