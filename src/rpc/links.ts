import type { AsyncResource } from 'node:async_hooks';
import { Stream } from 'node:stream';
import { types } from 'node:util';
import { ForklineError, ignore, protocolError } from '../base/errors.js';
import { kindOf } from '../wire/values/kinds.js';
import { registry } from '../wire/values/registry.js';
import { isHandle, tellHandles } from '../wire/values/sharing.js';
import type { Terms } from '../wire/values/terms.js';
import type { Activity } from './activity.js';
import type { Served } from './calls/service.js';
import type { Releasable } from './message-reader.js';
import type { Lender, MessageWriter } from './message-writer.js';
import { CONTROL_ID, Link, Type } from './messages.js';
import type { PassedLinks } from './passed-links.js';
import { type Stub, stubOf } from './proxy.js';
import type { Reason } from './reason.js';
import { releasedError } from './reason.js';
import type { Exports } from './references/exports.js';
import { Borrowed, type Imports } from './references/imports.js';
import { classNote, explainMethods, methodsNote, propertiesNote, reachNote } from './references/notes.js';
import type { Signals } from './references/signals.js';
import { addFields, fieldsNote } from './references/stream-fields.js';
import type { Consumers } from './streams/consumer.js';
import { type Producers, streamKindOf } from './streams/producer.js';

/** The tables of one end. */
export interface Tables {
  exports: Exports;
  imports: Imports;
  signals: Signals;
  producers: Producers;
  consumers: Consumers;
}

interface LinkOptions {
  maxReferences: number;
  /** A parent and its child have more kinds of link, and a note on each. */
  isFamily: boolean;
  dial: ((uri: string) => unknown) | undefined;
}

const ASYNC_KINDS = new Set<number>([Link.Object, Link.CallableObject, Link.Function, Link.Iterable]);

/** Turns what travels by reference into a kind and an id, and back: objects, functions, streams and signals. */
export class Links implements Lender {
  /** Whether the peer was ever sent a worker's address, and ever lent something that needs this event loop. */
  hasSentAddress = false;
  hasLentAsync = false;

  constructor(
    private readonly tables: Tables,
    private readonly writer: Pick<MessageWriter, 'note'>,
    private readonly served: Served,
    private readonly activity: Activity,
    private readonly options: LinkOptions,
    readonly passed: PassedLinks | undefined,
  ) {}

  /** How many of our objects and streams the peer may still use. */
  get lent(): number {
    return this.tables.exports.size + this.tables.producers.size;
  }

  lend(links: readonly object[], inResult: boolean, context: AsyncResource, terms: Terms | undefined): boolean {
    const passed = this.#pass(links);
    const isShared = links.some((value) => this.tables.exports.isLentElsewhere(value, context));
    const description: unknown[] = [];
    for (const value of links) {
      if (passed?.has(value)) {
        description.push(...(passed.get(value) as unknown[]));
        continue;
      }
      const [kind, id] = this.#describe(value, inResult, context, terms);
      description.push(kind, id);
      if (this.options.isFamily) description.push(noteFor(value, kind));
      if (kind === Link.Address) this.hasSentAddress = true;
      else if (ASYNC_KINDS.has(kind)) this.hasLentAsync = true;
    }
    this.writer.note(Type.Links, 0, 0, description);
    this.activity.changed();
    return isShared;
  }

  sent(): void {
    this.tables.signals.catchUp();
  }

  /** Cancels the streams in a message that cannot be sent because the peer has gone, as a disconnect would. */
  discard(links: readonly object[], context: AsyncResource | undefined): void {
    tellHandles(links, 'abandon');
    for (const value of links) {
      const isReference = stubOf(value) || registry.marked?.has(value) || value === this.served.service?.root;
      const kind = isReference || isHandle(value) ? undefined : streamKindOf(value);
      if (kind !== undefined) this.tables.producers.cancel(this.tables.producers.open(value, kind, true, context));
    }
  }

  /** Returns the values that a message's links stand for, and adds the entries that are new to `fresh`. */
  receive(description: unknown[], fresh: Releasable[]): unknown[] {
    const { maxReferences, isFamily } = this.options;
    const step = isFamily ? 3 : 2;
    if (description.length > step * maxReferences) throw tooManyReferences(maxReferences);
    const values: unknown[] = [];
    for (let at = 0; at < description.length; at += step) {
      values.push(
        this.#resolve(description[at], description[at + 1], isFamily ? String(description[at + 2]) : '', fresh),
      );
    }
    return values;
  }

  close(reason: Reason): void {
    this.tables.exports.close();
    this.tables.imports.close();
    this.tables.consumers.close(reason);
    this.tables.producers.close(reason);
    this.tables.signals.close(reason);
    this.passed?.close();
  }

  /** The steps of `lend` that can fail. */
  #pass(links: readonly object[]): Map<object, unknown[]> | undefined {
    try {
      this.#check(links);
      return this.passed?.send(links);
    } catch (error) {
      tellHandles(links, 'abandon');
      throw error;
    }
  }

  #check(links: readonly object[]): void {
    const { maxReferences } = this.options;
    let added = 0;
    for (const value of links) {
      const target = stubOf(value)?.target;
      if (target instanceof Borrowed && target.count === 0) throw releasedError();
      if (!this.tables.exports.has(value) && this.#homeOf(value) === undefined) added++;
    }
    if (added > 0 && this.lent + added > maxReferences) throw tooManyReferences(maxReferences);
  }

  #describe(
    value: object,
    inResult: boolean,
    context: AsyncResource,
    terms: Terms | undefined,
  ): [kind: number, id: number | string] {
    const asSync = terms?.syncLinks === true;
    const home = this.#homeOf(value);
    if (home !== undefined) return [Link.Home, home];
    const stub = stubOf(value);
    const holder = stub && (asSync || stub.isSync) ? this.#idOf(stub) : undefined;
    if (holder !== undefined) return [Link.HomeMember, JSON.stringify([holder, stub?.member.path])];
    if (asSync && this.#goesAsSync(value, stub)) {
      // The stream's error is kept for its reader, and must not be uncaught before the reader can add a listener.
      if (value instanceof Stream && !this.tables.exports.has(value)) value.on('error', ignore);
      const isFunction = stub ? Object.getPrototypeOf(value) === Function.prototype : typeof value === 'function';
      return [isFunction ? Link.SyncFunction : Link.SyncObject, this.tables.exports.lend(value, inResult, context)];
    }
    const isWhole = stub?.member.path.length === 0 && !stub.options;
    const address = isWhole && this.options.dial ? stub.target.address : undefined;
    if (address) return [Link.Address, address];

    const isCallback = typeof value === 'function' && (!stub || Object.getPrototypeOf(value) === Function.prototype);
    const isReference = registry.marked?.has(value) || value === this.served.service?.root;
    if (typeof value === 'function') {
      return [
        isCallback && !isReference ? Link.Function : Link.CallableObject,
        this.tables.exports.lend(value, inResult, context),
      ];
    }
    if (!stub && !isReference) {
      if (kindOf(value) === 'signal') return [Link.Signal, this.tables.signals.lend(value as AbortSignal)];
      const kind = streamKindOf(value);
      if (kind !== undefined) return [kind, this.tables.producers.open(value, kind, inResult, context, terms?.copies)];
    }
    const isIterable = this.options.isFamily && !stub && Symbol.iterator in value;
    return [isIterable ? Link.Iterable : Link.Object, this.tables.exports.lend(value, inResult, context)];
  }

  /** False for a signal, an ordinary proxy, and a parent's async iterable, which only its event loop can read. */
  #goesAsSync(value: object, stub: Stub | undefined): boolean {
    if (stub) return stub.isSync;
    if (registry.marked?.has(value) || types.isProxy(value)) return true;
    return kindOf(value) !== 'signal' && (this.served.control !== undefined || !(Symbol.asyncIterator in value));
  }

  #idOf({ target }: Stub): number | undefined {
    return this.tables.imports.idOf(target.route ?? target);
  }

  /** The peer's own id for a proxy that is being sent back to it. */
  #homeOf(value: object): number | undefined {
    const stub = stubOf(value);
    return stub?.member.path.length === 0 ? this.#idOf(stub) : undefined;
  }

  #resolve(kind: unknown, id: unknown, note: string, fresh: Releasable[]): unknown {
    if (!this.options.isFamily && Number(kind) > Link.WebStream) throw protocolError('an unknown kind of reference');
    if (kind === Link.Buffer || kind === Link.Handle) return this.passed?.receive(kind, Number(id), note, fresh);
    if (kind === Link.HomeMember) {
      const [holder, path] = JSON.parse(String(id)) as [number, string[]];
      return path.reduce((value, key) => Object(value)[key], this.#resolve(Link.Home, holder, note, fresh));
    }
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
      case Link.Iterable:
      case Link.SyncObject:
      case Link.SyncFunction:
        return this.tables.imports.borrow(kind, id, note, fresh);
      case Link.Home: {
        const exported = this.tables.exports.find(id);
        if (!exported) throw protocolError('a reference that it does not hold');
        return exported.value;
      }
      case Link.Signal:
        return this.tables.signals.follow(id, fresh);
      case Link.Iterator:
      case Link.ByteStream:
      case Link.ObjectStream:
      case Link.WebStream: {
        const stream = this.tables.consumers.open(kind, id, fresh, this.served.service !== undefined);
        const [methods = '', fields = ''] = note.split('\n');
        explainMethods(stream, methods);
        addFields(stream, this.options.isFamily ? fields : undefined);
        return stream;
      }
      default:
        throw protocolError('an unknown kind of reference');
    }
  }
}

function noteFor(value: object, kind: number): string {
  if (stubOf(value)) return '';
  try {
    if (kind === Link.SyncFunction) return reachNote(value);
    if (kind === Link.Function) return propertiesNote(value);
    return kind >= Link.Iterator && kind <= Link.WebStream
      ? `${methodsNote(value)}\n${fieldsNote(value)}`
      : classNote(value);
  } catch {
    // The value is a `Proxy` whose trap throws.
    return '';
  }
}

function tooManyReferences(limit: number): ForklineError {
  const message = `A client can hold ${limit} references and streams. Release some first, or raise maxReferences.`;
  return new ForklineError('ERR_LIMIT', message);
}
