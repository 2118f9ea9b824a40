import { pipes } from '../platform/index.js';
import { readAllSync } from '../platform/read-all.js';
import type { PipeStream } from '../platform/types.js';
import { fromTree } from '../wire/bytes.js';
import { BOOT_MARK, type Departure, STATUS_MARK } from './marks.js';

const MAX_REPORT_CHUNKS = 64;

/** The parent's end of one child's lifeline. The system closes it when this process ends, in any way. */
export class ParentEnd {
  readonly #pipe: PipeStream;
  readonly #report: Buffer[] = [];

  constructor(pipe: PipeStream) {
    this.#pipe = pipe;
    pipe.on('data', (chunk) => this.#report.length < MAX_REPORT_CHUNKS && this.#report.push(chunk));
  }

  /** Whether everything that was sent has been flushed. */
  get isIdle(): boolean {
    return this.#pipe.writableLength === 0;
  }

  /** The child waits for the code cache before it runs the host. */
  send(bytes: Buffer): void {
    this.#pipe.write(bytes);
  }

  get hasBooted(): boolean {
    this.#readSync();
    return this.#report.length > 0;
  }

  /** Whether the child's end has closed, as it does when the child ends. */
  get hasClosed(): boolean {
    this.#readSync();
    const byte = Buffer.alloc(1);
    const count = pipes.readSync(this.#pipe, byte);
    if (count > 0) this.#report.push(byte);
    return count === 0;
  }

  /** The exit code or signal that the child reported as it ended. A child that is killed reports nothing. */
  get status(): string | undefined {
    return this.#parts()[1]?.split(' ')[0];
  }

  get departure(): Departure {
    return (this.#parts()[1]?.split(' ')[1] ?? 'other') as Departure;
  }

  /** The uncaught error that the child reported as it died. */
  get uncaught(): unknown {
    const [error] = this.#parts();
    try {
      return error.length === 0 ? undefined : fromTree(error)[0];
    } catch {
      return undefined;
    }
  }

  #parts(): [error: Buffer, status: string | undefined] {
    this.#readSync();
    const bytes = Buffer.concat(this.#report).subarray(BOOT_MARK.length);
    const at = bytes.lastIndexOf(STATUS_MARK);
    return at < 0 ? [bytes, undefined] : [bytes.subarray(0, at), bytes.toString('latin1', at + STATUS_MARK.length)];
  }

  #readSync(): void {
    this.#report.push(...readAllSync(this.#pipe));
  }
}
