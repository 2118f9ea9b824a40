import { Duplex } from 'node:stream';
import type { MessagePort } from 'node:worker_threads';
import { turn } from '../../base/time.js';
import type { Direct, PipeStream } from '../types.js';
import type { Channel } from './pump.js';
import { Ring } from './ring.js';

type Done = (error?: Error) => void;

/** All the pipes of a thread share this buffer, since each read is consumed before the next begins. */
let scratch: Buffer | undefined;

/** A stream to another process, whose pipes the pipe thread owns. It can also be used without the event loop. */
export class ThreadPipe extends Duplex implements PipeStream {
  /** What the pipe thread must be given. */
  readonly channel: Channel;
  readonly #port: MessagePort;
  readonly #input: Ring;
  readonly #output: Ring | undefined;
  #onRead: Parameters<Direct['onRead']>[0] | undefined;
  #isWanted = false;
  #isBlocking = false;
  /** The write that waits for room. With no `rest`, it is the end of the stream, which waits for an empty ring. */
  #waiting: { rest: Uint8Array | undefined; done: Done } | undefined;

  /** The numbers are those of the descriptors in the child. */
  constructor(inputFd: number, outputFd?: number) {
    super({ allowHalfOpen: false, ...(outputFd === undefined && { writable: false }) });
    const { port1, port2 } = new (process.getBuiltinModule('node:worker_threads').MessageChannel)();
    const input = { fd: inputFd, memory: Ring.allocate() };
    const output = outputFd === undefined ? undefined : { fd: outputFd, memory: Ring.allocate() };
    this.channel = { port: port2, input, output };
    this.#input = new Ring(input.memory, 'reader', port1);
    this.#output = output && new Ring(output.memory, 'writer', port1);
    this.#port = port1.on('message', () => {
      this.#send();
      this.#receive();
    });
  }

  /** From here on, input goes to `onRead`, and not through the stream. */
  direct(): Direct {
    this.#onRead = () => {};
    return {
      onRead: (read) => (this.#onRead = read),
      write: (bytes, start, end) => this.#put(bytes.subarray(start, end)),
      writeAll: (chunks) => {
        let total = 0;
        for (const chunk of chunks) {
          const count = this.#put(chunk);
          total += count;
          if (count < chunk.length) break;
        }
        return total;
      },
      read: (buffer) => this.readSync(buffer),
      setBlocking: (isBlocking) => {
        this.#isBlocking = isBlocking;
        return true;
      },
      unsent: () => this.#waiting?.rest?.length ?? 0,
      drainSync: () => this.#output?.waitUntil(() => this.#output?.size === 0),
    };
  }

  /** Returns how many bytes came: 0 at the end, and -1 if there are none yet. */
  readSync(buffer: Buffer): number {
    const input = this.#input;
    if (this.destroyed) return 0;
    if (this.#isBlocking) input.waitUntil(() => input.size > 0);
    return input.isSpent ? 0 : input.take(buffer) || -1;
  }

  ref(): this {
    this.#port.ref();
    return this;
  }

  unref(): this {
    this.#port.unref();
    return this;
  }

  override _read(): void {
    this.#isWanted = true;
    this.#input.listen();
    // Reading at once could keep the event loop here for as long as the peer writes.
    if (this.#input.size > 0 || this.#input.isLeft) void turn().then(() => this.#receive());
  }

  override _write(chunk: Uint8Array, _encoding: string, done: Done): void {
    this.#waiting = { rest: chunk, done };
    this.#send();
  }

  override _final(done: Done): void {
    this.#output?.close();
    this.#waiting = { rest: undefined, done };
    this.#send();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#input.close();
    this.#output?.close();
    this.#port.close();
    done(error);
  }

  #receive(): void {
    const input = this.#input;
    if (!this.#isWanted || this.destroyed) return;
    input.listen();
    const buffer = (scratch ??= Buffer.allocUnsafeSlow(256 * 1024));
    const count = input.take(buffer);
    if (count > 0 && this.#onRead) this.#onRead(buffer, count);
    else if (count > 0) {
      // `push` may call `_read`, which asks for more.
      this.#isWanted = false;
      this.push(Buffer.from(buffer.subarray(0, count)));
    }
    if (!this.#isWanted || !input.isSpent) return;
    this.#isWanted = false;
    this.push(null);
  }

  #send(): void {
    const [waiting, output] = [this.#waiting, this.#output];
    if (!waiting || !output) return;
    output.listen();
    waiting.rest &&= waiting.rest.subarray(this.#put(waiting.rest));
    const isDone = (waiting.rest?.length ?? output.size) === 0;
    if (!isDone && !output.isLeft) return;
    this.#waiting = undefined;
    waiting.done(isDone || !waiting.rest ? undefined : Object.assign(new Error('write EPIPE'), { code: 'EPIPE' }));
  }

  #put(bytes: Uint8Array): number {
    const output = this.#output;
    let count = 0;
    while (output && !output.isLeft && !this.destroyed) {
      count += output.put(bytes.subarray(count));
      if (count === bytes.length || !this.#isBlocking) break;
      output.waitUntil(() => !output.isFull);
    }
    return count;
  }
}
