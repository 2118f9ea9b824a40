// What the user holds of a stream whose producer is in another process.
import { Readable } from 'node:stream';
import { ignore } from '../../base/errors.js';
import { ENDING, type Ending as NodeEnding } from './node-source.js';

type Step = IteratorResult<unknown>;

/** The part of a consumer that reads and cancels. */
interface Consumer {
  /** The stream ended because its connection closed. */
  readonly isCutOff: boolean;
  next(iterator: object): Promise<Step>;
  cancel(isDestroyed?: boolean): Promise<void>;
}

/** The iterator that the user holds. It is separate from `Consumer`, so that collecting it can cancel the stream. */
export class RemoteIterator implements AsyncIterableIterator<unknown> {
  readonly #consumer: Consumer;

  constructor(consumer: Consumer) {
    this.#consumer = consumer;
  }

  next(): Promise<Step> {
    return this.#consumer.next(this);
  }

  async return(value?: unknown): Promise<Step> {
    await this.#consumer.cancel();
    return { value, done: true };
  }

  async throw(error?: unknown): Promise<Step> {
    await this.#consumer.cancel();
    throw error;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#consumer.cancel();
  }
}

/** With `serves`, a caller's disconnect is not an uncaught error, just as a client's is not for an HTTP server. */
export function nodeStream(
  iterator: RemoteIterator,
  consumer: Consumer,
  objectMode: boolean,
  serves: boolean,
): Readable {
  const fail = (error: unknown) => {
    const ending: NodeEnding | undefined = Object(error)[ENDING];
    if (ending) Reflect.deleteProperty(error as object, ENDING);
    if (ending || (serves && consumer.isCutOff)) readable.on('error', ignore);
    readable.destroy(ending === 'closed' ? undefined : (error as Error));
  };
  const readable: Readable = new Readable({
    objectMode,
    // A `Readable` in object mode limits its buffer by count, however large the objects are.
    ...(objectMode && { highWaterMark: 1 }),
    read: () => {
      iterator
        .next()
        .then(({ value, done }) => readable.push(done ? null : value))
        .catch(fail);
    },
    destroy: (error, done) => void consumer.cancel(!error).then(() => done(error), done),
  });
  return readable;
}

export function webStream(iterator: RemoteIterator): ReadableStream {
  const pull = async (controller: ReadableStreamDefaultController) => {
    const { value, done } = await iterator.next();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  const Web: typeof ReadableStream = process.getBuiltinModule('node:stream/web').ReadableStream as never;
  return new Web({ pull, cancel: () => iterator[Symbol.asyncDispose]() }, { highWaterMark: 0 });
}
