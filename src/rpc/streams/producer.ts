import type { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import { isThenable } from '../../base/promises.js';
import { Queue } from '../../base/queue.js';
import { atMost } from '../../base/time.js';
import { type Receiver, withoutHandles, withTerms, wrapValue } from '../../wire/parcel.js';
import { kindOf } from '../../wire/values/kinds.js';
import type { Mode } from '../../wire/values/terms.js';
import type { Activity } from '../activity.js';
import type { CallbackWatcher } from '../calls/callback-watcher.js';
import type { Served } from '../calls/service.js';
import { inContext, type Tokens, withTokens } from '../context.js';
import { Member } from '../member.js';
import type { MessageWriter } from '../message-writer.js';
import { Link, READ_AHEAD_BYTES, Type } from '../messages.js';
import type { Reason } from '../reason.js';
import type { Ids } from '../references/ids.js';
import { ENDING, type Ending, NodeSource } from './node-source.js';

/**
 * A generator runs its `finally` only after its current step, which may never end. A `break` waits this long for it.
 */
const STEP_PATIENCE_MS = 250;
/** The most items sent in one tick, whatever the peer allows. */
const MAX_CREDIT = 4096;

type Step = IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;

/** What is read: any iterator, or a Node or web stream. `stop` must work before the first `next`, and during one. */
interface Source {
  next(): Step;
  /** `isDestroyed` says that the reader has called `destroy()` with no error. */
  stop(isDestroyed?: boolean): unknown;
  endingOf?(error: unknown): Ending | undefined;
}

export function streamKindOf(value: object): number | undefined {
  if (!(Symbol.asyncIterator in value) && kindOf(value) !== 'stream') return undefined;
  if ('pipe' in value && 'readableObjectMode' in value) {
    const isText = (value as Readable).readableEncoding !== null;
    return value.readableObjectMode || isText ? Link.ObjectStream : Link.ByteStream;
  }
  return 'getReader' in value && value instanceof process.getBuiltinModule('node:stream/web').ReadableStream
    ? Link.WebStream
    : Link.Iterator;
}

interface Needs {
  writer: MessageWriter;
  served: Served;
  callbacks: CallbackWatcher | undefined;
}

/** The streams that this end is sending. */
export class Producers {
  readonly #byId = new Map<number, Producer>();

  constructor(
    private readonly needs: Needs,
    private readonly ids: Ids,
    private readonly activity: Activity,
  ) {}

  get size(): number {
    return this.#byId.size;
  }

  has(id: number): boolean {
    return this.#byId.has(id);
  }

  /** The tokens of each stream that is in the middle of a step which the peer has asked for. */
  get reading(): Tokens[] {
    return [...this.#byId.values()].filter((producer) => producer.isReading).map((producer) => producer.tokens);
  }

  open(stream: object, kind: number, inResult: boolean, context: AsyncResource | undefined, copies?: boolean): number {
    const id = this.ids.next();
    const receiver = withoutHandles(withTerms(this.needs.writer.receiver, { copies }));
    const done = () => {
      this.#byId.delete(id);
      this.activity.changed();
    };
    this.#byId.set(
      id,
      new Producer(this.needs, id, sourceOf(stream, kind), inResult ? 'result' : 'argument', receiver, context, done),
    );
    return id;
  }

  /** `taken` is how many items have been consumed since the last pull. Older releases do not send it. */
  pull(id: number, credit: number, taken: unknown, tokens: Tokens): void {
    const producer = this.#byId.get(id);
    if (typeof taken === 'number') producer?.acknowledge(taken);
    producer?.allow(credit, tokens);
  }

  cancel(id: number, isDestroyed = false): void {
    void this.#byId.get(id)?.stop(undefined, isDestroyed);
  }

  /** The socket has room again. */
  resume(): void {
    for (const producer of this.#byId.values()) producer.allow(0, producer.tokens);
  }

  /** Ends every stream with an error, and resolves when their clean-up has run. */
  async close(reason: Reason): Promise<void> {
    await Promise.all([...this.#byId.values()].map((producer) => producer.stop({ error: reason(Member.self) })));
  }
}

/** Reads a source as far as the consumer has allowed, and sends its items. */
class Producer {
  tokens: Tokens;
  #credit = 0;
  /** The sizes of the items sent and not yet consumed. Undefined until the consumer first reports what it consumed. */
  #ahead: Queue<number> | undefined;
  #aheadBytes = 0;
  #state: 'idle' | 'reading' | 'over' = 'idle';

  constructor(
    private readonly needs: Needs,
    private readonly id: number,
    private readonly source: Source,
    private readonly mode: Mode,
    private readonly receiver: Receiver,
    private readonly context: AsyncResource | undefined,
    private readonly done: () => void,
  ) {}

  get isReading(): boolean {
    return this.#state === 'reading';
  }

  acknowledge(taken: number): void {
    this.#ahead ??= new Queue();
    for (let left = Math.min(taken, this.#ahead.size); left > 0; left--) this.#aheadBytes -= this.#ahead.shift() ?? 0;
  }

  allow(credit: number, tokens: Tokens): void {
    this.tokens = tokens;
    this.#credit = Math.min(this.#credit + credit, MAX_CREDIT);
    if (this.#state === 'idle') void inContext(this.context, () => withTokens(tokens, () => this.#read()));
  }

  /** Runs the source's clean-up, then tells the consumer that the stream is over. */
  async stop(failure?: { error: unknown }, isDestroyed = false): Promise<void> {
    if (this.#state === 'over') return;
    const patience = this.#state === 'reading' ? STEP_PATIENCE_MS : Infinity;
    this.#state = 'over';
    try {
      await atMost(patience, Promise.resolve(inContext(this.context, () => this.source.stop(isDestroyed))));
    } catch (error) {
      failure ??= { error };
    }
    this.#finish(failure ? Type.Fail : Type.End, failure?.error);
  }

  async #read(): Promise<void> {
    this.#state = 'reading';
    try {
      const { writer, callbacks } = this.needs;
      while (this.#credit > 0 && this.#aheadBytes < READ_AHEAD_BYTES && !writer.congested) {
        const next = callbacks ? callbacks.run(() => this.source.next()) : this.source.next();
        const step = isThenable(next) ? await next : (next as IteratorResult<unknown>);
        if (this.#state !== 'reading') return;
        if (step.done) return this.#finish(Type.End, step.value);
        this.#credit--;
        const size = this.#send(Type.Item, step.value);
        this.#ahead?.push(size);
        if (this.#ahead) this.#aheadBytes += size;
      }
      this.#state = 'idle';
    } catch (error) {
      if (this.#state === 'reading') await this.stop({ error: this.needs.served.service?.explain?.(error) ?? error });
    }
  }

  #finish(type: number, value: unknown): void {
    if (type === Type.End) this.#send(type, value);
    else {
      const ending = value instanceof Error && this.source.endingOf?.(value);
      if (ending) Reflect.defineProperty(value, ENDING, { value: ending, configurable: true });
      this.needs.writer.sendThrown(type, this.id, value);
      if (ending) Reflect.deleteProperty(value, ENDING);
    }
    this.#state = 'over';
    this.done();
  }

  #send(type: number, value: unknown): number {
    const { writer, served } = this.needs;
    return writer.send(type, 0, this.id, 0, wrapValue(value, this.receiver, this.mode, 'item', served.service?.dumped));
  }
}

function sourceOf(stream: object, kind: number): Source {
  if (kind === Link.WebStream) {
    let reader: ReadableStreamDefaultReader | undefined;
    const open = () => (reader ??= (stream as ReadableStream).getReader());
    return { next: () => open().read() as Step, stop: () => open().cancel() };
  }
  if (kind !== Link.Iterator) return new NodeSource(stream as Readable);
  let iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  const open = () => {
    const iterable = stream as AsyncIterable<unknown> & Iterable<unknown>;
    iterator ??= Symbol.asyncIterator in stream ? iterable[Symbol.asyncIterator]() : iterable[Symbol.iterator]();
    return iterator;
  };
  return { next: () => open().next(), stop: () => open().return?.() };
}
