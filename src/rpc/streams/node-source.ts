// Reads a Node stream for another process, so that errors and the end of the stream behave there as they would here.
import type { Readable } from 'node:stream';
import { isHttpMessage } from '../references/stream-fields.js';

/** A temporary field on the error that ends a stream. The consumer removes the field. */
export const ENDING = 'forkline.ending';
/** `closed`: the stream was destroyed with no error. `handled`: its error would not have been uncaught here. */
export type Ending = 'closed' | 'handled';

export class NodeSource {
  #iterator: AsyncIterator<unknown> | undefined;
  #ownListeners = 1;
  #isHandled: boolean;

  constructor(private readonly readable: Readable) {
    // An HTTP message emits an error only if somebody listens.
    this.#isHandled = isHttpMessage(readable);
    // An error before the first read, such as a missing file, must not be uncaught: that read delivers it.
    readable.prependListener('error', () => (this.#isHandled ||= readable.listenerCount('error') > this.#ownListeners));
  }

  next(): Promise<IteratorResult<unknown>> {
    const { readable } = this;
    if (this.#iterator) return this.#iterator.next();
    const before = readable.listenerCount('error');
    const first = (this.#iterator = readable[Symbol.asyncIterator]()).next();
    this.#ownListeners += readable.listenerCount('error') - before;
    return first;
  }

  /**
   * As with `for await` or `pipeline`, an HTTP request keeps its socket for the response, unless the reader called
   * `destroy()` with no error.
   */
  stop(isDestroyed?: boolean): void {
    const { readable } = this;
    const isRequest = isHttpMessage(readable) && typeof Reflect.get(readable, 'method') === 'string';
    if (isRequest && !isDestroyed && !readable.destroyed && !('stream' in readable))
      Reflect.set(readable, 'socket', null);
    readable.destroy();
  }

  endingOf(error: unknown): Ending | undefined {
    if (!this.readable.errored && Object(error).code === 'ERR_STREAM_PREMATURE_CLOSE') return 'closed';
    return this.#isHandled ? 'handled' : undefined;
  }
}
