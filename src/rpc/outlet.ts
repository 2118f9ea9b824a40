import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { countDown } from '../time.js';

/** After a write has failed, how long input may still come. */
const LAST_READS_MS = 1000;

type Done = (error?: Error | null) => void;

/** A way past the stream's buffers, for a socket that has one. It cannot be paced. */
export interface Direct {
  /** The bytes last only until `read` returns. */
  onRead(read: (buffer: Buffer, count: number) => void): void;
  /** Writes what the system takes at once, and returns how much that was. */
  write(bytes: Uint8Array, start: number, end: number): number;
}

/** The writing side of a connection's stream. */
export class Outlet {
  /** The chunks that Node is writing. */
  #writing: readonly Uint8Array[] = [];
  #written = 0;
  #state: 'open' | 'broken' | 'last' = 'open';

  constructor(
    private readonly stream: Duplex,
    private readonly direct: Direct | undefined,
  ) {
    if (!(stream instanceof Socket)) return;
    const { _write: write, _writev: writev } = stream;
    stream._write = (chunk, encoding, done) =>
      this.#pass([chunk], done, (end) => write.call(stream, chunk, encoding, end));
    stream._writev = (parts, done) =>
      this.#pass(
        parts.map(({ chunk }) => chunk),
        done,
        (end) => writev?.call(stream, parts, end),
      );
  }

  /** Returns true if it is done with the bytes. */
  write(bytes: Uint8Array, start: number, end: number): boolean {
    const { stream, direct } = this;
    if (this.#state === 'last') return this.#writeNow(bytes.subarray(start, end));
    if (!stream.writable) return true;
    const next = direct && stream.writableLength === 0 ? start + direct.write(bytes, start, end) : start;
    if (next < end) stream.write(bytes.subarray(next, end));
    return next === end;
  }

  /** How many bytes the stream has handed to the system. */
  get progress(): number {
    const size = this.#writing.reduce((sum, chunk) => sum + chunk.length, 0);
    return this.#written + size - this.#unsent(size);
  }

  /** For a process that is about to end: waits here until the peer has taken all that was written, or has gone. */
  writeRestNow(): void {
    const handle = Reflect.get(this.stream, '_handle');
    const waiting: { chunk: Uint8Array }[] | undefined = Reflect.get(this.stream, 'writableBuffer');
    if (!this.direct || this.#state !== 'open' || !waiting || typeof handle?.writeQueueSize !== 'number') return;
    if (this.stream.writableLength === 0 || handle.setBlocking?.(true) !== 0) return;
    let sent = this.progress - this.#written;
    this.#state = 'last';
    for (const chunk of [...this.#writing, ...waiting.map((part) => part.chunk)]) {
      this.#writeNow(chunk.subarray(Math.max(0, sent)));
      sent -= chunk.length;
    }
  }

  #writeNow(bytes: Uint8Array): true {
    for (let at = 0, count = 1; at < bytes.length && count > 0; at += count) {
      count = this.direct?.write(bytes, at, bytes.length) ?? 0;
    }
    return true;
  }

  #unsent(size: number): number {
    return size === 0 ? 0 : Math.min(size, Reflect.get(this.stream, '_handle')?.writeQueueSize ?? size);
  }

  /** Node destroys a socket whose write fails, and with it the answers that have come and have not been read. */
  #pass(chunks: readonly Uint8Array[], done: Done, write: (done: Done) => void): void {
    if (this.#state === 'broken') return done();
    this.#writing = chunks;
    write((error) => {
      for (const chunk of chunks) this.#written += chunk.length;
      this.#writing = [];
      if (error) {
        this.#state = 'broken';
        this.stream.once(
          'close',
          countDown(LAST_READS_MS, () => this.stream.destroy(), { keepAlive: false }),
        );
      }
      done();
    });
  }
}
