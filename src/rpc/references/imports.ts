import { now } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';
import type { Receiver } from '../../wire/parcel.js';
import type { Request, Target, Waiter, Watchable } from '../calls/call.js';
import type { Served } from '../calls/service.js';
import type { Traits } from '../calls/traits.js';
import type { Member } from '../member.js';
import type { Releasable } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { Link, ROOT_ID, Type } from '../messages.js';
import { functionFor, proxyFor } from '../proxy.js';
import { releasedError } from '../reason.js';
import { syncProxyOf } from '../sync/sync-proxy.js';
import { collected } from './collected.js';
import { reachOf } from './notes.js';

/** The part of a connection that calls on the peer's objects need. */
export interface Callee {
  readonly label: string;
  readonly receiver: Receiver;
  readonly traits: Traits | undefined;
  call(id: number, request: Request): void;
  watch(call: Watchable): Promise<unknown>;
  readonly isOwnChild: boolean;
  readonly waiter: Waiter | undefined;
  /** Set once it has closed. */
  readonly reason: unknown;
}

/** An object of the peer's, as the target of a proxy. */
export class PeerObject implements Target {
  readonly receiver: Receiver;
  readonly traits: Traits | undefined;

  constructor(
    readonly connection: Callee,
    readonly id: number,
  ) {
    this.receiver = connection.receiver;
    this.traits = connection.traits;
  }

  get label(): string {
    return this.connection.label;
  }

  send(request: Request): void {
    this.connection.call(this.id, request);
  }

  get closed(): boolean {
    return this.connection.reason !== undefined;
  }

  watch(call: Watchable): Promise<unknown> {
    return this.connection.watch(call);
  }

  get isOwnChild(): boolean {
    return this.connection.isOwnChild;
  }

  waiter(): Waiter | undefined {
    return this.connection.waiter;
  }
}

/** An object that the peer keeps alive for us until we release it. */
export class Borrowed extends PeerObject {
  /** How often it has been received. Zero once it is released. */
  count = 0;
  proxy: WeakRef<object> | undefined;
  origin: Member | undefined;
  className = '';
  isIterable = false;

  constructor(
    connection: Callee,
    id: number,
    readonly quiet: boolean,
    readonly isCallback: boolean,
    private readonly onRelease: (entry: Borrowed) => void,
  ) {
    super(connection, id);
  }

  override get label(): string {
    return `${super.label} #${this.id}`;
  }

  override send(request: Request): void {
    if (this.traits) request.since = now();
    if (this.count > 0) super.send(request);
    else request.reject(releasedError(request.member.name));
  }

  release(): void {
    this.onRelease(this);
  }

  coerced(): void {
    if (this.isCallback && !this.origin) return;
    const from = this.origin?.name ? `${this.origin.name}()` : 'a call';
    warnOnce(
      `A reference to ${this.className ? `a ${this.className}` : 'an object'} that ${from} gave was used as a string, a number or JSON, ` +
        `which does not hold its value. ${this.receiver.copies ? 'Convert' : 'To get its data use the option "copies", or convert'} it inside evaluate().`,
    );
  }
}

/** The references that this end holds. One remote object has one proxy. */
export class Imports {
  readonly #byId = new Map<number, Borrowed>();
  /** The object that the peer serves. */
  readonly peer: PeerObject;
  #root: object | undefined;

  /** `root` is the proxy for the peer's object, if that proxy outlives this connection. */
  constructor(
    private readonly callee: Callee,
    private readonly writer: Pick<MessageWriter, 'tell'>,
    private readonly served: Served,
    root: object | undefined,
  ) {
    this.peer = new PeerObject(callee, ROOT_ID);
    this.#root = root;
  }

  get size(): number {
    return this.#byId.size;
  }

  /** The peer's own id for one of its objects. Undefined for any other target. */
  idOf(target: Target): number | undefined {
    return target instanceof PeerObject && target.connection === this.callee ? target.id : undefined;
  }

  /** The proxy for the object that the peer serves. */
  get root(): object {
    this.#root ??= proxyFor(this.peer);
    return this.#root;
  }

  /** Returns the proxy for an id, and adds its entry to `fresh` if it is new. */
  borrow(kind: number, id: number, note: string, fresh: Releasable[]): object {
    if (kind !== Link.SyncObject && kind !== Link.SyncFunction) return this.#proxyFor(kind, id, note, fresh);
    const isFunction = kind === Link.SyncFunction;
    const proxy = this.#proxyFor(isFunction ? Link.Function : Link.Object, id, isFunction ? '' : note, fresh);
    return syncProxyOf(proxy, isFunction ? reachOf(note) : undefined);
  }

  #proxyFor(kind: number, id: number, note: string, fresh: Releasable[]): object {
    if (id === ROOT_ID) return this.root;
    const known = this.#byId.get(id);
    const alive = known?.proxy?.deref();
    if (known && alive) {
      known.count++;
      return alive;
    }
    known?.release();
    const isFunction = kind === Link.Function;
    const serves = this.served.service !== undefined || this.served.control !== undefined;
    const entry = new Borrowed(this.callee, id, isFunction || serves, serves, this.#release);
    entry.className = isFunction ? 'function' : note;
    entry.isIterable = kind === Link.Iterable;
    const proxy = isFunction ? functionFor(entry, note) : proxyFor(entry, kind === Link.CallableObject);
    entry.count = 1;
    entry.proxy = new WeakRef(proxy);
    this.#byId.set(id, entry);
    collected.register(proxy, entry);
    fresh.push(entry);
    return proxy;
  }

  readonly #release = (entry: Borrowed): void => {
    if (entry.count === 0) return;
    this.#byId.delete(entry.id);
    this.writer.tell(Type.Release, entry.id, entry.count);
    entry.count = 0;
  };

  close(): void {
    this.#byId.clear();
  }
}
