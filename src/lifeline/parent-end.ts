import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Cancel } from '../time.js';
import { readAllNow } from '../transport/direct-socket.js';
import { fromTree } from '../wire/bytes.js';
import { LIFELINE_FD } from './descriptor.js';
import { guardian } from './guardian.js';

const MAX_REPORT_CHUNKS = 64;

/** The parent's end of one child's lifeline. The system closes it when this process ends, in any way. */
export class ParentEnd {
  /** Call once the child's group has been killed. */
  readonly release: Cancel;
  readonly #pipe: Socket;
  readonly #report: Buffer[] = [];

  /** Tells the guardian of the child. If there can be no guardian, this kills the child and throws. */
  constructor(child: ChildProcess, kind: 'group' | 'process') {
    try {
      this.release = guardian.watch(kind, child.pid as number);
    } catch (error) {
      child.kill('SIGKILL');
      for (const pipe of child.stdio) pipe?.destroy();
      throw error;
    }
    this.#pipe = child.stdio[LIFELINE_FD] as Socket;
    this.#pipe.on('data', (chunk) => this.#report.length < MAX_REPORT_CHUNKS && this.#report.push(chunk));
  }

  /** Whether all that was sent has left. */
  get isIdle(): boolean {
    return this.#pipe.writableLength === 0;
  }

  /** The child waits for this before it runs anything of its own. */
  send(codeCache: Buffer): void {
    this.#pipe.write(codeCache);
  }

  /** The uncaught error that the child reported as it died. */
  get uncaught(): unknown {
    this.#report.push(...readAllNow(this.#pipe));
    try {
      return this.#report.length === 0 ? undefined : fromTree(Buffer.concat(this.#report))[0];
    } catch {
      return undefined;
    }
  }
}
