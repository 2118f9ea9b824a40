import { ForklineError } from '../../base/errors.js';
import { type Deferred, deferred } from '../../base/promises.js';
import type { Arriving, Description, Native } from '../../platform/node/handles/native.js';
import { arrivingServer } from '../../platform/node/handles/server.js';
import { arrivingSocket } from '../../platform/node/handles/socket.js';
import { arrivingUdp } from '../../platform/node/handles/udp.js';
import type { Releasable } from '../message-reader.js';

/** A handle from the peer. Its descriptor and the message that names it come on different pipes, in either order. */
export class Arrival implements Releasable {
  /** The bytes that the sender had read from a socket. They come just before its message. */
  unread: Buffer | undefined;
  /** Resolved when the descriptor has come, or is known to be lost. */
  readonly #known: Deferred<void> = deferred();
  #native: Native | undefined;
  #failure: ForklineError | undefined;
  #arriving: Arriving | undefined;
  #isWritten: boolean | undefined;
  #isReleased = false;

  constructor(private readonly onAccepting: () => void) {}

  /** Undefined if there is nothing to wait for. */
  get wait(): Promise<void> | undefined {
    return this.#native || this.#failure ? undefined : this.#known.promise;
  }

  /** Returns the object that stands for the handle in its message. */
  describe(description: Description): object {
    if (description.kind === 'socket') this.#arriving = arrivingSocket(description, this.unread);
    else this.#arriving = description.kind === 'udp' ? arrivingUdp(description) : arrivingServer(description);
    this.unread = undefined;
    this.#attach();
    return this.#arriving.object;
  }

  land(native: Native): void {
    this.#native = native;
    this.#attach();
    this.#known.resolve();
  }

  fail(failure: ForklineError): void {
    if (!this.#native) this.#failure ??= failure;
    this.#known.resolve();
  }

  /** The sender has sent all that was written to its socket. With `false`, it has gone without saying so. */
  written(isWhole: boolean): void {
    this.#isWritten ??= isWhole;
    if (this.#native) this.#arriving?.resumeWriting?.(this.#isWritten);
  }

  accept(connection: Native): void {
    this.#arriving?.accept?.(connection);
  }

  deliver(): void {
    if (this.#native) return this.#arriving?.start?.();
    const message =
      'A socket or a server cannot reach a process that is blocked in a sync call. Await an ordinary call.';
    throw this.#failure ?? new ForklineError('ERR_UNSENDABLE', message);
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    if (this.#native) (this.#arriving ?? this.#native).close();
  }

  /** The connection has closed, so a message that has not come never will. */
  close(): void {
    if (!this.#arriving) this.release();
  }

  #attach(): void {
    if (!this.#native || !this.#arriving) return;
    if (this.#isReleased) return this.#native.close();
    this.#arriving.attach(this.#native, this.onAccepting);
    if (this.#isWritten !== undefined) this.written(this.#isWritten);
  }
}
