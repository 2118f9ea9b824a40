import { type Receiver, withTerms } from '../../wire/parcel.js';
import { noteSentError } from '../../wire/values/error-classes.js';
import { currentContext, currentTokens, withTokens } from '../context.js';
import { ROOT_ID, Type } from '../messages.js';
import { Cursor } from '../sync/cursor.js';
import { operate, withWriteBack } from '../sync/operations.js';
import type { Answer } from '../sync/write-back.js';
import { runBatch } from './batch.js';
import type { CallbackWatcher } from './callback-watcher.js';
import { FreshContexts } from './fresh-contexts.js';
import type { IncomingCall } from './incoming-call.js';
import type { Enter, Served, Task } from './service.js';

/** Does what a call of the peer's asks, once that call has been admitted and has its turn. */
export class Performer {
  /** For the items of batches. */
  readonly #fresh = new FreshContexts();
  #interrupts: Map<number, AbortController> | undefined;

  constructor(
    private readonly served: Served,
    private readonly receiver: Receiver,
    private readonly callbacks: CallbackWatcher | undefined,
  ) {}

  /** Gives the result or its promise. That of a batch is a parcel, and that of a call with write-back an `Answer`. */
  run(call: IncomingCall): unknown {
    if (call.op === Type.Each) return this.#batch(call);
    return call.received ? this.#writeBack(call, call.received) : this.#perform(call, call);
  }

  /** The caller has stopped waiting. Only a call that runs on a thread can be ended. */
  interrupt(id: number): void {
    this.#interrupts?.get(id)?.abort();
  }

  #perform(call: IncomingCall, task: Task): unknown {
    return task.stores ? this.#enter(call, task, () => this.#operate(call, task)) : this.#operate(call, task);
  }

  #enter(call: IncomingCall, task: Task, next: () => unknown): unknown {
    // With `threads`, the thread that runs the call enters its context.
    const enter = task.stores && this.served.service?.enter;
    if (!enter) return next();
    return enter(task as Parameters<Enter>[0], () => {
      call.entered = currentContext();
      return next();
    });
  }

  #operate({ id, target, exported, context, sync }: IncomingCall, task: Task): unknown {
    const { service, evaluator } = this.served;
    const execute = target === ROOT_ID ? service?.execute : undefined;
    const callbacks = context && !sync && this.callbacks;
    if (callbacks) return callbacks.run(() => operate(exported.value, task, evaluator), id);
    if (!execute) return operate(exported.value, task, evaluator);
    const controller = new AbortController();
    const result = execute(task, controller.signal);
    this.#interrupts ??= new Map();
    this.#interrupts.set(id, controller);
    return result.finally(() => this.#interrupts?.delete(id));
  }

  #writeBack(call: IncomingCall, received: unknown[]): unknown {
    return withWriteBack(
      received,
      () => this.#perform(call, call),
      (thrown) => this.explain(call, thrown),
    );
  }

  explain(call: IncomingCall, thrown: unknown): unknown {
    if (call.sync && thrown instanceof Error) noteSentError(thrown);
    return this.served.service?.explain?.(thrown) ?? thrown;
  }

  #batch(call: IncomingCall): unknown {
    const { service } = this.served;
    const { member, copies, stores } = call;
    const cursor = call.exported.value;
    const receiver = this.receiverFor(call);
    if (cursor instanceof Cursor)
      return this.#enter(call, call, () => cursor.take(Number(call.args[0]), receiver, service?.dumped));
    const tokens = currentTokens();
    const perform = (item: unknown) =>
      this.#perform(call, { op: Type.Call, member, args: [item], copies, operation: undefined, stores });
    const holding = tokens ? (item: unknown) => withTokens(tokens, () => perform(item)) : perform;
    return runBatch({
      items: call.args,
      call: (item) => this.#fresh.run(holding, undefined, item),
      explain: (thrown) => service?.explain?.(thrown) ?? thrown,
      dumped: service?.dumped,
      receiver,
    });
  }

  receiverFor({ copies, sync }: IncomingCall, originals?: Answer['originals']): Receiver {
    const { receiver } = this;
    return copies === undefined && !sync ? receiver : withTerms(receiver, { copies, syncLinks: sync, originals });
  }
}
