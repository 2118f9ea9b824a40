import type { AsyncResource } from 'node:async_hooks';
import { ForklineError, protocolError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { kindOf } from '../wire/kinds.js';
import { registry } from '../wire/registry.js';
import type { Connection, Reason } from './connection.js';
import { Consumers } from './consumer.js';
import { Exports } from './exports.js';
import { Borrowed, Imports, PeerObject, releasedError } from './imports.js';
import { CONTROL_ID, FIRST_FREE_ID, Link, Type } from './messages.js';
import { Producers, streamKindOf } from './producer.js';
import { handleOf } from './proxy.js';
import { Signals } from './signals.js';

/** How many entries each table of one end holds. */
export interface Tables {
  exports: number;
  imports: number;
  streams: number;
  signals: number;
}

/** Everything that travels by reference on one connection: objects, functions, streams and signals. */
export class Links {
  readonly exports: Exports;
  readonly imports: Imports;
  readonly producers: Producers;
  readonly consumers: Consumers;
  readonly signals: Signals;
  #lastId = FIRST_FREE_ID - 1;
  /** What the message being read has brought into the tables. */
  #fresh: { release(): void }[] = [];

  constructor(private readonly connection: Connection) {
    this.exports = new Exports(connection);
    this.imports = new Imports(connection);
    this.producers = new Producers(connection);
    this.consumers = new Consumers(connection);
    this.signals = new Signals(connection);
  }

  /** How many of our objects and streams the peer may still use. */
  get lent(): number {
    return this.exports.size + this.producers.size;
  }

  /** How many of the peer's objects and streams we may still use. */
  get borrowed(): number {
    return this.imports.size + this.consumers.size;
  }

  tables(): Tables {
    const streams = this.producers.size + this.consumers.size;
    return { exports: this.exports.size, imports: this.imports.size, streams, signals: this.signals.size };
  }

  nextId(): number {
    do this.#lastId = this.#lastId === 0xffffffff ? FIRST_FREE_ID : this.#lastId + 1;
    while (this.exports.find(this.#lastId) || this.producers.has(this.#lastId) || this.signals.has(this.#lastId));
    return this.#lastId;
  }

  /**
   * Exports the links of the message that follows, or throws and exports none. They run in `scope`. Returns whether one
   * has been lent from another context too.
   */
  send(links: readonly object[], inResult: boolean, scope: AsyncResource): boolean {
    this.#check(links);
    const isShared = links.some((value) => this.exports.isLentElsewhere(value, scope));
    const description: unknown[] = [];
    for (const value of links) description.push(...this.#describe(value, inResult, scope));
    this.connection.channel.note(Type.Links, 0, 0, description);
    this.connection.options.onActivity?.();
    return isShared;
  }

  /** Ends the streams of a message whose peer has gone, as the disconnect would have a moment later. */
  discard(links: readonly object[], scope: AsyncResource | undefined): void {
    for (const value of links) {
      const isReference = handleOf(value) || registry.marked?.has(value) || value === this.connection.service?.root;
      const kind = isReference ? undefined : streamKindOf(value);
      if (kind !== undefined) this.producers.cancel(this.producers.open(value, kind, true, scope));
    }
  }

  receive(description: unknown[]): unknown[] {
    const { maxReferences = Infinity } = this.connection.options;
    if (description.length > 2 * maxReferences) throw tooManyReferences(maxReferences);
    this.#fresh = [];
    const values: unknown[] = [];
    for (let at = 0; at < description.length; at += 2) values.push(this.#resolve(description[at], description[at + 1]));
    return values;
  }

  /** Ends the reading of a message. If nobody gets its values, their references are released now, not at collection. */
  conclude(delivered: boolean): void {
    if (this.#fresh.length === 0) return;
    const fresh = this.#fresh;
    this.#fresh = [];
    if (!delivered) for (const entry of fresh) entry.release();
  }

  handle(frame: Frame): void {
    switch (frame.type) {
      case Type.Release:
        this.exports.release(frame.id, frame.target);
        this.signals.release(frame.id, frame.target);
        return this.connection.options.onActivity?.();
      case Type.Pull:
        return this.producers.pull(
          frame.id,
          frame.target,
          this.connection.channel.scalars(frame)[0],
          this.connection.takeTokens(),
        );
      case Type.Cancel:
        return this.producers.cancel(frame.id);
      case Type.Abort:
      case Type.Forget:
        return this.signals.receive(frame);
      default:
        return this.consumers.receive(frame);
    }
  }

  /** Sends a change to the tables that nobody waits for. */
  tell(type: number, id: number, count = 0): void {
    const { channel, reason, options } = this.connection;
    if (reason) return;
    channel.note(type, id, count);
    channel.writer.flushSoon();
    options.onActivity?.();
  }

  close(reason: Reason): void {
    this.exports.close();
    this.imports.close();
    this.consumers.close(reason);
    this.producers.close(reason);
    this.signals.close(reason);
  }

  #check(links: readonly object[]): void {
    const { maxReferences = Infinity } = this.connection.options;
    let added = 0;
    for (const value of links) {
      const target = handleOf(value)?.target;
      if (target instanceof Borrowed && target.count === 0) throw releasedError();
      if (!this.exports.has(value) && this.#homeOf(value) === undefined) added++;
    }
    if (added > 0 && this.lent + added > maxReferences) throw tooManyReferences(maxReferences);
  }

  #describe(value: object, inResult: boolean, scope: AsyncResource): [kind: number, id: number | string] {
    const home = this.#homeOf(value);
    if (home !== undefined) return [Link.Home, home];
    const handle = handleOf(value);
    const isWhole = handle?.member.path.length === 0 && !handle.options;
    const address = isWhole && this.connection.options.dial ? handle.target.address : undefined;
    if (address) return [Link.Address, address];

    const isCallback = typeof value === 'function' && (!handle || Object.getPrototypeOf(value) === Function.prototype);
    const isReference = registry.marked?.has(value) || value === this.connection.service?.root;
    if (typeof value === 'function') {
      return [
        isCallback && !isReference ? Link.Function : Link.CallableObject,
        this.exports.lend(value, inResult, scope),
      ];
    }
    if (!handle && !isReference) {
      if (kindOf(value) === 'signal') return [Link.Signal, this.signals.lend(value as AbortSignal)];
      const kind = streamKindOf(value);
      if (kind !== undefined) return [kind, this.producers.open(value, kind, inResult, scope)];
    }
    return [Link.Object, this.exports.lend(value, inResult, scope)];
  }

  /** The peer's own id for a proxy that is being sent back to it. */
  #homeOf(value: object): number | undefined {
    const handle = handleOf(value);
    if (handle?.member.path.length !== 0) return undefined;
    const target = handle.target.route ?? handle.target;
    return target instanceof PeerObject && target.connection === this.connection ? target.id : undefined;
  }

  #resolve(kind: unknown, id: unknown): unknown {
    if (kind === Link.Address) {
      const { dial } = this.connection.options;
      if (!dial || typeof id !== 'string') throw protocolError('an address, which this connection does not accept');
      return dial(id);
    }
    if (typeof id !== 'number' || id >>> 0 !== id || id === CONTROL_ID) throw protocolError('a malformed reference');
    switch (kind) {
      case Link.Object:
      case Link.CallableObject:
      case Link.Function:
        return this.imports.borrow(kind, id, this.#fresh);
      case Link.Home: {
        const exported = this.exports.find(id);
        if (!exported) throw protocolError('a reference that it does not hold');
        return exported.value;
      }
      case Link.Signal:
        return this.signals.follow(id);
      case Link.Iterator:
      case Link.ByteStream:
      case Link.ObjectStream:
      case Link.WebStream:
        return this.consumers.open(kind, id, this.#fresh);
      default:
        throw protocolError('an unknown kind of reference');
    }
  }
}

function tooManyReferences(limit: number): ForklineError {
  const message = `A client can hold ${limit} references and streams. Release some first, or raise maxReferences.`;
  return new ForklineError('ERR_LIMIT', message);
}
