import { ForklineError } from '../errors.js';
import type { Receiver } from '../wire/parcel.js';
import type { Call, Request, Target } from './call.js';
import type { Connection } from './connection.js';
import { Link, ROOT_ID, Type } from './messages.js';
import { functionFor, proxyFor } from './proxy.js';

/** An object of the peer's, as the target of a proxy. */
export class PeerObject implements Target {
  constructor(
    readonly connection: Connection,
    readonly id: number,
  ) {}

  get label(): string {
    return this.connection.options.label;
  }

  get receiver(): Receiver {
    return this.connection.channel;
  }

  send(request: Request): void {
    this.connection.outbox.send(this.id, request);
  }

  watch(call: Call): Promise<unknown> {
    return this.connection.outbox.watch(call);
  }
}

/** One that the peer keeps for us until we let go of it. */
export class Borrowed extends PeerObject {
  /** How often it has been received. Zero once it is released. */
  count = 0;
  proxy: WeakRef<object> | undefined;

  constructor(
    connection: Connection,
    id: number,
    readonly quiet: boolean,
  ) {
    super(connection, id);
  }

  override get label(): string {
    return `${super.label} #${this.id}`;
  }

  override send(request: Request): void {
    if (this.count > 0) super.send(request);
    else request.reject(releasedError(request.member.name));
  }

  release(): void {
    this.connection.links.imports.release(this);
  }
}

/** Lets go of whatever a collected proxy, stream or signal stood for. */
export const collected: FinalizationRegistry<{ release(): void }> = new FinalizationRegistry((held) => held.release());

/** The references that this end holds. One remote object has one proxy. */
export class Imports {
  readonly #byId = new Map<number, Borrowed>();
  #root: object | undefined;

  constructor(private readonly connection: Connection) {}

  get size(): number {
    return this.#byId.size;
  }

  permanent(id: number): PeerObject {
    return new PeerObject(this.connection, id);
  }

  /** The proxy for the object that the peer serves. */
  get root(): object {
    this.#root ??= this.connection.options.root ?? proxyFor(this.connection.peer);
    return this.#root;
  }

  /** Returns the proxy for an id, and adds its entry to `fresh` if it is new. */
  borrow(kind: number, id: number, fresh: { release(): void }[]): object {
    if (id === ROOT_ID) return this.root;
    const known = this.#byId.get(id);
    const alive = known?.proxy?.deref();
    if (known && alive) {
      known.count++;
      return alive;
    }
    known?.release();
    const isFunction = kind === Link.Function;
    const entry = new Borrowed(this.connection, id, isFunction || this.connection.serves);
    const proxy = isFunction ? functionFor(entry) : proxyFor(entry, kind === Link.CallableObject);
    entry.count = 1;
    entry.proxy = new WeakRef(proxy);
    this.#byId.set(id, entry);
    collected.register(proxy, entry);
    fresh.push(entry);
    return proxy;
  }

  release(entry: Borrowed): void {
    if (entry.count === 0) return;
    this.#byId.delete(entry.id);
    this.connection.links.tell(Type.Release, entry.id, entry.count);
    entry.count = 0;
  }

  close(): void {
    this.#byId.clear();
  }
}

export function releasedError(method?: string): ForklineError {
  const message = 'This reference has been released. Ask the object for a new one.';
  return new ForklineError('ERR_RELEASED', message, method === undefined ? {} : { method });
}
