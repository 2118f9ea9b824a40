import { rmdirSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { ignore, outline } from '../base/errors.js';
import { atMost } from '../base/time.js';
import { localAddresses, ownProcess, pipes } from '../platform/index.js';
import { LIFELINE_FD } from '../platform/inherited.js';
import { afterExitHooks } from '../platform/node/exit.js';
import { exit, onProcessEnd } from '../platform/process-end.js';
import { wrapValue } from '../wire/parcel.js';
import { packTree } from '../wire/tree/msgpack.js';
import { withoutOwnFrames } from '../wire/values/error-classes.js';
import { BOOT_MARK, type Departure, STATUS_MARK } from './marks.js';

/** How long an orphan waits for its output to be read. The guardian allows little more. */
const ORPHAN_FLUSH_MS = 100;
/** A size that a socket accepts in one write on every system. */
const MAX_REPORT_BYTES = 8000;

/** The child's end of the lifeline, and every way in which the process ends. */
export class ChildEnd {
  /** Set once this process has bound the socket. */
  socket: { path: string; temporary: boolean } | undefined;
  explain: (thrown: unknown) => unknown = (thrown) => thrown;
  departure: Departure = 'other';
  #orphaned = false;

  /** `flush` writes the replies that are still buffered. */
  constructor(flush: (isOrphan: boolean) => void) {
    tellParent(BOOT_MARK);
    pipes
      .inheritLifeline()
      .on('error', ignore)
      .on('close', () => void this.#leaveAsOrphan())
      .resume();
    process.on('uncaughtExceptionMonitor', (thrown) => this.#report(thrown));
    onProcessEnd((signal) => {
      flush(this.#orphaned);
      this.#removeSocket();
      // On some systems only the event loop can learn a child's exit status, so a blocked parent reads it here.
      tellParent(`${STATUS_MARK}${signal ?? process.exitCode ?? 0} ${this.departure}`);
      if (signal) runExitHooks(signal);
    });
    // A full heap ends a process by the same signal, and the parent has to tell the two apart.
    const { abort } = process;
    process.abort = () => {
      tellParent(`${STATUS_MARK}SIGABRT abort`);
      return abort.call(process);
    };
  }

  /**
   * Exits because the parent has gone. Synchronous, since a child blocked in a sync callback cannot run its event loop.
   */
  leaveSync(): never {
    this.#becomeOrphan();
    try {
      return exit(0);
    } finally {
      ownProcess.killTree();
    }
  }

  async #leaveAsOrphan(): Promise<void> {
    this.#becomeOrphan();
    await atMost(ORPHAN_FLUSH_MS, flushOutput());
    this.leaveSync();
  }

  #becomeOrphan(): void {
    this.#orphaned = true;
    afterExitHooks(ownProcess.killTree);
  }

  /** Sends a fatal error over the lifeline, because the socket for calls may be in the middle of a frame. */
  #report(thrown: unknown): void {
    if (process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback()) return;
    // Node prints the stack next.
    if (thrown instanceof Error) Reflect.set(thrown, 'stack', withoutOwnFrames(thrown.stack));
    const error = this.explain(thrown);
    for (const version of [error, outline(error)]) {
      try {
        const parcel = wrapValue(version, { limit: MAX_REPORT_BYTES, readsTape: false }, 'copy', 'the error');
        const bytes = packTree(parcel.nodes);
        if (bytes.length <= MAX_REPORT_BYTES) return void writeSync(pipes.outputOf(LIFELINE_FD), bytes);
      } catch {
        // The shorter version may still go. If the parent has gone, nobody is left to tell.
      }
    }
  }

  #removeSocket(): void {
    if (!this.socket) return;
    try {
      localAddresses.remove(this.socket.path);
      if (this.#orphaned && this.socket.temporary) rmdirSync(dirname(this.socket.path));
    } catch {
      // The guardian has already removed the socket, or a sibling's socket is still in the folder.
    }
  }
}

function tellParent(text: string): void {
  try {
    writeSync(pipes.outputOf(LIFELINE_FD), text);
  } catch {
    // The parent has gone.
  }
}

/**
 * Node skips `exit` listeners when a signal ends the process. They are removed first, as one may call `process.exit`.
 */
function runExitHooks(signal: NodeJS.Signals): void {
  const code = 128 + process.getBuiltinModule('node:os').constants.signals[signal];
  const hooks = process.listeners('exit');
  process.removeAllListeners('exit');
  for (const hook of hooks) hook.call(process, code);
}

export function hasUnwrittenOutput(): boolean {
  return process.stdout.writableLength + process.stderr.writableLength > 0;
}

/** `process.exit` drops output that a pipe has not yet taken. */
export function flushOutput(): Promise<unknown> {
  const waiting = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  return Promise.all(waiting.map((stream) => new Promise((resolve) => stream.on('error', resolve).write('', resolve))));
}
