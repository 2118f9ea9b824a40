// Waits for a reply on the socket between a parent and its child, without the event loop.

import { ForklineError } from '../../base/errors.js';
import { now, sleepSync } from '../../base/time.js';
import { IS_BUN, IS_DENO } from '../../platform/runtime.js';
import { type Request, type Target, timeoutError, type Waiter } from '../calls/call.js';
import type { Tokens } from '../context.js';
import type { FrameStream } from '../frame-stream.js';
import type { MessageReader } from '../message-reader.js';
import type { Reason } from '../reason.js';
import type { Postponed } from './postponed.js';

/** Each nested wait uses about thirty stack frames, and the stack must not overflow in the middle of a message. */
const MAX_DEPTH = 128;
/** A wait that has other things to watch cannot block on its socket. It busy-polls for this long. */
const SPIN_MS = 0.1;
/** After that it sleeps between polls for this fraction of the idle time, up to `LONGEST_PAUSE_MS`. */
const PAUSE_SHARE = 1 / 16;
const LONGEST_PAUSE_MS = 5;

/** Bun and Deno read a child's socket in ways of their own. */
export const CAN_BLOCK: boolean = !IS_BUN && !IS_DENO;

let isMain: boolean | undefined;

function isMainThread(): boolean {
  return (isMain ??= process.getBuiltinModule('node:worker_threads').isMainThread);
}

export function cannotBlock(where = 'on this runtime'): ForklineError {
  return new ForklineError('ERR_UNSUPPORTED', `A sync call cannot be made ${where}. Await an ordinary call.`);
}

/** What the owner of a connection knows of the process at its other end. */
export interface Peer {
  /** The socket has ended. Gives the reason for the calls that are waiting. */
  lost(): Reason;
  /** Does the event loop's work for the peer while this thread is blocked, such as reading the peer's piped output. */
  tend?: (() => void) | undefined;
}

/** Decides whether the peer waits for something that a blocked caller cannot give. */
export interface Deadlocks {
  tokensFor(tokens: Tokens): Tokens;
  /** Whether a deadlock is possible now, so that the function from `watch` has to be polled. */
  readonly isPossible: boolean;
  /** Returns a function to poll, which returns an error once the request is judged to be deadlocked. */
  watch(request: Request): () => ForklineError | undefined;
}

interface Parts {
  frames: FrameStream;
  reader: Pick<MessageReader, 'isDecoding'>;
  postponed: Postponed;
  peer: Peer;
  /** Throws if this end must not block now. */
  check(): void;
  /** How many of the peer's sync calls have not been answered. */
  awaited(): number;
  /** The blockers of the other connections that this connection's peer may be waiting on. */
  neighbours(): readonly Blocker[];
  deadlocks: Deadlocks | undefined;
}

export class Blocker implements Waiter {
  /** Counts the sync calls in both directions. */
  uses = 0;

  constructor(private readonly parts: Parts) {}

  get isAwaited(): boolean {
    return this.parts.awaited() > 0;
  }

  tokensFor(tokens: Tokens): Tokens {
    return this.parts.deadlocks?.tokensFor(tokens) ?? tokens;
  }

  wait(request: Request, target: Target, timeout: number = Infinity): void {
    const { frames, reader, postponed } = this.parts;
    if (!frames.direct || !CAN_BLOCK) throw cannotBlock();
    if (reader.isDecoding) throw cannotBlock("inside a registered class's decode");
    this.parts.check();
    if (postponed.depth >= MAX_DEPTH) {
      const message = `Sync calls and callbacks are nested ${MAX_DEPTH} deep. Move the recursion into evaluate().`;
      throw new ForklineError('ERR_LIMIT', message);
    }
    this.uses++;
    this.enter();
    let neighbours: readonly Blocker[] = [];
    try {
      target.send(request);
      neighbours = this.parts.neighbours();
      for (const neighbour of neighbours) neighbour.enter();
      this.#waitFor(request, target, timeout, neighbours);
    } finally {
      for (const neighbour of neighbours) neighbour.leave();
      this.leave();
    }
  }

  enter(): void {
    const { postponed, frames } = this.parts;
    if (postponed.depth === 0) frames.byteWriter.queue?.block();
    postponed.enter();
  }

  leave(): void {
    const { postponed, frames } = this.parts;
    // Unblock first, so that any work triggered by writing the queued bytes is still postponed.
    if (postponed.depth === 1) frames.byteWriter.queue?.unblock();
    postponed.leave();
  }

  /** Writes and reads what it can. With `sleeps`, and no output pending, it blocks until input arrives. */
  step(sleeps: boolean): 'moved' | 'still' | 'ended' {
    const { frames } = this.parts;
    const { queue } = frames.byteWriter;
    frames.writer.flush();
    const written = queue?.written;
    queue?.advance();
    const input = frames.readSync(sleeps);
    if (input === 'ended') return input;
    return input === 'read' || queue?.written !== written ? 'moved' : 'still';
  }

  #waitFor(request: Request, target: Target, timeout: number, neighbours: readonly Blocker[]): void {
    const { peer, deadlocks } = this.parts;
    // Neither `terminate()` nor `process.exit()` can end a thread that sleeps on a socket.
    const isAlone = timeout === Infinity && !peer.tend && neighbours.length === 0 && isMainThread();
    let start = isAlone ? 0 : now();
    let quietSince: number | undefined;
    let findDeadlock: (() => ForklineError | undefined) | undefined;
    while (!request.settled && request.blocks) {
      const outcome = this.step(isAlone && !deadlocks?.isPossible);
      if (request.settled || !request.blocks) return;
      if (outcome === 'ended') return request.lose(peer.lost()(request.member));
      if (outcome === 'moved') quietSince = undefined;
      if (outcome === 'moved' && isAlone && !deadlocks?.isPossible) continue;

      const time = now();
      if (outcome === 'still' && time - (quietSince ??= time) > SPIN_MS) {
        peer.tend?.();
        if (!neighbours.some((neighbour) => neighbour.#assist()))
          sleepSync(Math.min(LONGEST_PAUSE_MS, (time - quietSince) * PAUSE_SHARE));
      }
      if (timeout !== Infinity && target.traits?.debugger?.isAttached) start = time;
      // The reply wins over a timeout that passed while this process was suspended.
      const isLate = time - start >= timeout;
      if (isLate) this.step(false);
      const failure = isLate
        ? timeoutError(request.member, timeout, target.traits)
        : (findDeadlock ??= deadlocks?.watch(request))?.();
      if (!failure || request.settled) continue;
      if (isLate) request.onTimeout?.(failure);
      request.reject(failure);
      request.onCancel?.();
    }
  }

  #assist(): boolean {
    this.parts.peer.tend?.();
    return this.step(false) === 'moved';
  }
}
