import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { countDown, now, sleepSync } from '../../base/time.js';
import type { Direct } from '../types.js';
import { descriptorOf, unsentBytesOf, waitingChunksOf } from './socket-handle.js';
import type { Padding } from './write-queue.js';
import { type Done, WriteQueue } from './write-queue.js';

/** After a write has failed, how long input may still come. */
const LAST_READS_MS = 1000;
const FULL_PAUSE_MS = 1;

/** Writes bytes to a stream. On a socket it can also finish a write without the event loop. */
export class ByteWriter {
  /** Only a direct socket has one. */
  readonly queue: WriteQueue | undefined;
  /** The chunks that Node is writing. */
  #writing: readonly Uint8Array[] = [];
  #written = 0;
  #isBroken = false;
  /** The socket has just refused the bytes that are being handed to the stream. */
  #isFull = false;

  constructor(
    private readonly stream: Duplex,
    private readonly direct: Direct | undefined,
    padding: Padding,
  ) {
    if (!direct && !(stream instanceof Socket)) return;
    const { _write: write, _writev: writev } = stream;
    const queue =
      direct &&
      new WriteQueue(stream, direct, padding, (bytes, end) => write.call(stream, bytes, 'buffer' as never, end));
    this.queue = queue;
    stream._write = (chunk, encoding, done) =>
      this.#pass([chunk], done, (end) => write.call(stream, chunk, encoding, end));
    stream._writev = (parts, done) =>
      this.#pass(
        parts.map(({ chunk }) => chunk),
        done,
        (end) => writev?.call(stream, parts, end),
      );
  }

  /** Returns true if the caller may reuse the memory of `bytes`. */
  write(bytes: Uint8Array, start: number, end: number): boolean {
    const { stream, direct } = this;
    if (!stream.writable) return true;
    const isFirst = direct !== undefined && stream.writableLength === 0 && this.queue?.isClear !== false;
    const next = isFirst ? start + direct.write(bytes, start, end) : start;
    if (next === end) return true;
    this.#isFull = isFirst;
    stream.write(bytes.subarray(next, end));
    this.#isFull = false;
    return false;
  }

  /** How many bytes the stream has handed to the system. */
  get progress(): number {
    if (this.queue) return this.queue.written;
    const size = this.#writing.reduce((sum, chunk) => sum + chunk.length, 0);
    const unsent = size === 0 ? 0 : Math.min(size, unsentBytesOf(this.stream) ?? size);
    return this.#written + size - unsent;
  }

  /** For a process that is about to end: writes what Node has queued, for as long as the peer reads before `until`. */
  writeRestSync(until: number): void {
    const { stream, queue } = this;
    if (queue) return queue.writeRestSync();
    const fd = descriptorOf(stream);
    // A TLS socket encrypts its bytes, so they cannot be written straight to the descriptor.
    if (fd === undefined || 'encrypted' in stream || stream.writableLength === 0 || this.#isBroken) return;
    this.#isBroken = true;
    let skip = this.progress - this.#written;
    for (const chunk of [...this.#writing, ...waitingChunksOf(stream)]) {
      for (let at = skip; at < chunk.length; ) {
        try {
          at += writeSync(fd, chunk, at);
        } catch (error) {
          if ((error as NodeJS.ErrnoException).code !== 'EAGAIN' || now() >= until) return;
          sleepSync(FULL_PAUSE_MS);
        }
      }
      skip = Math.max(0, skip - chunk.length);
    }
  }

  /** Hides a write error from the stream. Node would destroy the socket, and lose replies that are not yet read. */
  #pass(chunks: readonly Uint8Array[], done: Done, write: (done: Done) => void): void {
    if (this.#isBroken) return done();
    const end: Done = (error) => {
      for (const chunk of chunks) this.#written += chunk.length;
      this.#writing = [];
      if (error) {
        this.#isBroken = true;
        this.stream.once(
          'close',
          countDown(LAST_READS_MS, () => this.stream.destroy(), { keepAlive: false }),
        );
      }
      done();
    };
    this.#writing = chunks;
    if (this.queue) this.queue.add(chunks, end, this.#isFull);
    else write(end);
  }
}
