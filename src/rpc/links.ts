import type { AsyncResource } from 'node:async_hooks';
import { ForklineError, protocolError } from '../errors.js';
import { kindOf } from '../wire/kinds.js';
import { registry } from '../wire/registry.js';
import type { Activity } from './activity.js';
import type { Served } from './calls/service.js';
import { CONTROL_ID, Link, Type } from './messages.js';
import { handleOf } from './proxy.js';
import type { Releasable } from './reader.js';
import type { Reason } from './reason.js';
import { releasedError } from './reason.js';
import type { Exports } from './references/exports.js';
import { Borrowed, type Imports } from './references/imports.js';
import type { Signals } from './references/signals.js';
import type { Lender, Sender } from './sender.js';
import type { Consumers } from './streams/consumer.js';
import { type Producers, streamKindOf } from './streams/producer.js';

/** The tables of one end. */
interface Tables {
  exports: Exports;
  imports: Imports;
  signals: Signals;
  producers: Producers;
  consumers: Consumers;
}

interface LinkOptions {
  maxReferences: number;
  dial: ((uri: string) => unknown) | undefined;
}

/** Turns what travels by reference into a kind and an id, and back: objects, functions, streams and signals. */
export class Links implements Lender {
  constructor(
    private readonly tables: Tables,
    private readonly sender: Pick<Sender, 'note'>,
    private readonly served: Served,
    private readonly activity: Activity,
    private readonly options: LinkOptions,
  ) {}

  /** How many of our objects and streams the peer may still use. */
  get lent(): number {
    return this.tables.exports.size + this.tables.producers.size;
  }

  lend(links: readonly object[], inResult: boolean, scope: AsyncResource): boolean {
    this.#check(links);
    const isShared = links.some((value) => this.tables.exports.isLentElsewhere(value, scope));
    const description: unknown[] = [];
    for (const value of links) description.push(...this.#describe(value, inResult, scope));
    this.sender.note(Type.Links, 0, 0, description);
    this.activity.changed();
    return isShared;
  }

  sent(): void {
    this.tables.signals.catchUp();
  }

  /** Ends the streams of a message whose peer has gone, as the disconnect would have a moment later. */
  discard(links: readonly object[], scope: AsyncResource | undefined): void {
    for (const value of links) {
      const isReference = handleOf(value) || registry.marked?.has(value) || value === this.served.service?.root;
      const kind = isReference ? undefined : streamKindOf(value);
      if (kind !== undefined) this.tables.producers.cancel(this.tables.producers.open(value, kind, true, scope));
    }
  }

  /** Returns the values that a message's links stand for, and adds the entries that are new to `fresh`. */
  receive(description: unknown[], fresh: Releasable[]): unknown[] {
    const { maxReferences } = this.options;
    if (description.length > 2 * maxReferences) throw tooManyReferences(maxReferences);
    const values: unknown[] = [];
    for (let at = 0; at < description.length; at += 2) {
      values.push(this.#resolve(description[at], description[at + 1], fresh));
    }
    return values;
  }

  close(reason: Reason): void {
    this.tables.exports.close();
    this.tables.imports.close();
    this.tables.consumers.close(reason);
    this.tables.producers.close(reason);
    this.tables.signals.close(reason);
  }

  #check(links: readonly object[]): void {
    const { maxReferences } = this.options;
    let added = 0;
    for (const value of links) {
      const target = handleOf(value)?.target;
      if (target instanceof Borrowed && target.count === 0) throw releasedError();
      if (!this.tables.exports.has(value) && this.#homeOf(value) === undefined) added++;
    }
    if (added > 0 && this.lent + added > maxReferences) throw tooManyReferences(maxReferences);
  }

  #describe(value: object, inResult: boolean, scope: AsyncResource): [kind: number, id: number | string] {
    const home = this.#homeOf(value);
    if (home !== undefined) return [Link.Home, home];
    const handle = handleOf(value);
    const isWhole = handle?.member.path.length === 0 && !handle.options;
    const address = isWhole && this.options.dial ? handle.target.address : undefined;
    if (address) return [Link.Address, address];

    const isCallback = typeof value === 'function' && (!handle || Object.getPrototypeOf(value) === Function.prototype);
    const isReference = registry.marked?.has(value) || value === this.served.service?.root;
    if (typeof value === 'function') {
      return [
        isCallback && !isReference ? Link.Function : Link.CallableObject,
        this.tables.exports.lend(value, inResult, scope),
      ];
    }
    if (!handle && !isReference) {
      if (kindOf(value) === 'signal') return [Link.Signal, this.tables.signals.lend(value as AbortSignal)];
      const kind = streamKindOf(value);
      if (kind !== undefined) return [kind, this.tables.producers.open(value, kind, inResult, scope)];
    }
    return [Link.Object, this.tables.exports.lend(value, inResult, scope)];
  }

  /** The peer's own id for a proxy that is being sent back to it. */
  #homeOf(value: object): number | undefined {
    const handle = handleOf(value);
    if (handle?.member.path.length !== 0) return undefined;
    return this.tables.imports.idOf(handle.target.route ?? handle.target);
  }

  #resolve(kind: unknown, id: unknown, fresh: Releasable[]): unknown {
    if (kind === Link.Address) {
      const { dial } = this.options;
      if (!dial || typeof id !== 'string') throw protocolError('an address, which this connection does not accept');
      return dial(id);
    }
    if (typeof id !== 'number' || id >>> 0 !== id || id === CONTROL_ID) throw protocolError('a malformed reference');
    switch (kind) {
      case Link.Object:
      case Link.CallableObject:
      case Link.Function:
        return this.tables.imports.borrow(kind, id, fresh);
      case Link.Home: {
        const exported = this.tables.exports.find(id);
        if (!exported) throw protocolError('a reference that it does not hold');
        return exported.value;
      }
      case Link.Signal:
        return this.tables.signals.follow(id);
      case Link.Iterator:
      case Link.ByteStream:
      case Link.ObjectStream:
      case Link.WebStream:
        return this.tables.consumers.open(kind, id, fresh);
      default:
        throw protocolError('an unknown kind of reference');
    }
  }
}

function tooManyReferences(limit: number): ForklineError {
  const message = `A client can hold ${limit} references and streams. Release some first, or raise maxReferences.`;
  return new ForklineError('ERR_LIMIT', message);
}
