import { ForklineError } from '../../base/errors.js';
import { type Description, type Native, onClose, type Relay, type Route } from '../../platform/node/handles/native.js';
import type { HandlePipe } from '../../platform/node/handles/pipe.js';
import type { Frame } from '../../wire/frames/frame.js';
import { sharing } from '../../wire/values/sharing.js';
import type { Releasable } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { Link, Type } from '../messages.js';
import type { Postponed } from '../sync/postponed.js';
import { Arrival } from './arrival.js';
import type { Handle } from './handle.js';

/** The records on the pipe for handles. Each has the id that the handle's sender gave it. `docs/protocol.md` has more. */
const Record = { Handle: 1, Written: 2, Connection: 3, Accepting: 4, Declined: 5, Closed: 6, Offer: 7 } as const;

/** A handle of ours that the peer has open. */
interface Lent extends Route {
  keepsAlive: boolean;
  relay: Relay | undefined;
}

/** Sends and receives the sockets and servers of one connection between a parent and its child. */
export class HandleLinks {
  readonly #lent = new Map<number, Lent>();
  readonly #arrivals = new Map<number, Arrival>();
  /** The relays of all the servers that were ever sent, since a connection may come back after its server's `Closed`. */
  readonly #relays = new Map<number, Relay>();
  #lastId = 0;
  #keepingAlive = 0;
  #hasEnded = false;

  /** A parent keeps running while its child has a handle open that would have kept the parent running. */
  constructor(
    private readonly pipe: HandlePipe,
    private readonly writer: Pick<MessageWriter, 'bytes'>,
    private readonly postponed: Pick<Postponed, 'until'>,
    private readonly isParent: boolean,
  ) {
    pipe.onRecord = (type, id, native) => this.#read(type, id, native);
    pipe.socket.once('close', () => this.#end());
  }

  /** How many of our handles the peer has open. */
  get lent(): number {
    return this.#lent.size;
  }

  check(handle: object): void {
    handleOf(handle).check();
  }

  /** Throws if a call that blocks now would wait for ever, behind a call whose handle has not left this process. */
  checkBlocking(): void {
    if (!this.pipe.isBehind) return;
    const message =
      'A sync call cannot be made while hundreds of handles wait for the worker. Await those calls first.';
    throw new ForklineError('ERR_LIMIT', message);
  }

  /** Passes the handle to the peer, and returns the link that names it. */
  send(object: object): [kind: number, id: number, note: string] {
    const { pipe } = this;
    const handle = handleOf(object);
    const { relay } = handle.departing;
    const id = (this.#lastId = (this.#lastId + 1) >>> 0);
    let note = '';
    handle.departing.sendTo({
      give: (native, description, unread) => {
        if (unread?.length) this.writer.bytes(Type.Unread, id, unread);
        note = JSON.stringify(description);
        const give = (connection: Native) => this.#pass(Record.Connection, id, connection);
        const offer = () => pipe.send(Record.Offer, id);
        if (!this.#hasEnded) this.#lend(id, { keepsAlive: this.isParent && native.hasRef(), relay, give, offer });
        pipe.send(Record.Handle, id, native);
      },
      written: () => pipe.send(Record.Written, id),
    });
    handle.abandon();
    return [Link.Handle, id, note];
  }

  keepUnread({ id, bytes, start, end }: Frame): void {
    this.#arrivalOf(id).unread = Buffer.from(bytes.subarray(start, end));
  }

  /** Its message, and all that follow, are delivered once the descriptor has come. */
  receive(id: number, note: string, fresh: Releasable[]): object {
    const arrival = this.#arrivalOf(id);
    const object = arrival.describe(JSON.parse(note) as Description);
    if (this.#hasEnded) cutOff(arrival);
    const { wait } = arrival;
    if (wait) this.postponed.until(wait);
    fresh.push(arrival);
    return object;
  }

  close(): void {
    this.pipe.socket.destroy();
    for (const arrival of this.#arrivals.values()) arrival.close();
    this.#end();
  }

  #read(type: number, id: number, native: Native | undefined): void {
    const lent = this.#lent.get(id);
    switch (type) {
      case Record.Handle:
        return this.#land(id, native);
      case Record.Written:
        return this.#arrivals.get(id)?.written(true);
      case Record.Connection:
        if (!native) return;
        return this.#arrivals.has(id) ? this.#arrivalOf(id).accept(native) : this.#pass(Record.Declined, id, native);
      case Record.Offer:
        if (this.#arrivals.has(id)) this.pipe.send(Record.Accepting, id);
        return;
      case Record.Accepting:
        return lent?.relay?.ready(lent);
      case Record.Declined:
        return native && this.#relays.get(id)?.pass(native);
      default:
        this.#takeBack(id);
    }
  }

  #land(id: number, native: Native | undefined): void {
    const arrival = this.#arrivalOf(id);
    if (!native) {
      const message = 'A socket or a server could not be received, since no file descriptor is free. Raise ulimit -n.';
      arrival.fail(new ForklineError('ERR_LIMIT', message));
      return this.pipe.send(Record.Closed, id);
    }
    onClose(native, () => {
      this.#arrivals.delete(id);
      this.pipe.send(Record.Closed, id);
    });
    arrival.land(native);
  }

  #arrivalOf(id: number): Arrival {
    if (!this.#arrivals.has(id)) this.#arrivals.set(id, new Arrival(() => this.pipe.send(Record.Accepting, id)));
    return this.#arrivals.get(id) as Arrival;
  }

  #pass(type: number, id: number, connection: Native): void {
    this.pipe.send(type, id, connection);
    connection.close();
  }

  #lend(id: number, lent: Lent): void {
    this.#lent.set(id, lent);
    if (lent.relay) this.#relays.set(id, lent.relay);
    if (lent.keepsAlive && ++this.#keepingAlive === 1) this.pipe.socket.ref();
  }

  #takeBack(id: number): void {
    const lent = this.#lent.get(id);
    this.#lent.delete(id);
    lent?.relay?.delete(lent);
    if (lent?.keepsAlive && --this.#keepingAlive === 0) this.pipe.socket.unref();
  }

  #end(): void {
    this.#hasEnded = true;
    for (const id of [...this.#lent.keys()]) this.#takeBack(id);
    for (const arrival of this.#arrivals.values()) cutOff(arrival);
  }
}

function handleOf(object: object): Handle {
  return sharing.handles?.get(object) as Handle;
}

function cutOff(arrival: Arrival): void {
  arrival.written(false);
  if (arrival.wait)
    arrival.fail(new ForklineError('ERR_DISCONNECTED', 'A socket or a server was lost, since its sender has ended.'));
}
