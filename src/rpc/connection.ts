import type { Duplex } from 'node:stream';
import { type ErrorCode, ForklineError, ignore, messageOf, protocolError } from '../errors.js';
import { countDown } from '../time.js';
import type { Mode } from '../wire/encoder.js';
import type { Frame } from '../wire/frame.js';
import { isScalar, NONE } from '../wire/nodes.js';
import { bytesIn, EMPTY, type Parcel, wrapArguments, wrapValue } from '../wire/parcel.js';
import { DecodeFailure } from '../wire/refusal.js';
import { Call, type Request, type Target } from './call.js';
import { Channel, type ChannelOptions } from './channel.js';
import { currentScope, MAX_TOKENS, type Tokens } from './context.js';
import { Inbox } from './inbox.js';
import { Links, type Tables } from './links.js';
import { Member } from './member.js';
import { ROOT_ID, Type } from './messages.js';
import { Outbox } from './outbox.js';
import type { Guard } from './reach.js';
import { Scopes } from './scopes.js';
import type { Service } from './service.js';

/** How long a closed connection waits for the peer to read what is left. */
export const LINGER_MS = 1000;

export interface ConnectionOptions extends ChannelOptions {
  /** Names the peer's object in logs and messages. */
  label: string;
  /** The object that this end serves. */
  service?: Service;
  control?: object;
  guard?: Guard | undefined;
  maxCalls?: number;
  maxReferences?: number;
  /** Gives a proxy for a worker's address. Without it, no address is sent or accepted. */
  dial?: ((uri: string) => unknown) | undefined;
  /** The proxy that stands for the peer's object, where that proxy outlives this connection. */
  root?: object | undefined;
  /** Runs when `busy`, `lent` or `borrowed` may have changed. */
  onActivity?: () => void;
  /** Runs when the stream is over, in place of `close`, for an owner that knows better why. */
  onEnd?: (failure: ForklineError | undefined) => void;
  onClose?: () => void;
  callbacks?: CallbackWatcher | undefined;
}

/** Follows the code of this side that the peer sets off. */
export interface CallbackWatcher {
  /** Runs a callback, which has its call's `id`, or a stream's step. */
  run<T>(task: () => T, id?: number): T;
  /** The peer waits for that call. */
  awaited(id: number): void;
}

/** Makes a fresh error for each call that a closed connection fails. */
export type Reason = (member: Member) => ForklineError;

export type Counts = Tables & { pending: number; running: number };

/** One connection between two processes. Either end can call the other. It runs on any duplex stream. */
export class Connection {
  readonly channel: Channel;
  readonly outbox: Outbox = new Outbox(this);
  readonly inbox: Inbox;
  readonly links: Links = new Links(this);
  /** The object that the peer serves. */
  readonly peer: Target;
  service: Service | undefined;
  /** Set once the connection has closed. */
  reason: Reason | undefined;
  /** Made once calls from several contexts have passed one function. */
  scopes: Scopes | undefined;
  #whenClosed: (() => void) | undefined;
  #waiting = 0;
  #links: readonly unknown[] = NONE;
  #tokens: Tokens;

  constructor(
    private readonly stream: Duplex,
    readonly options: ConnectionOptions,
  ) {
    this.service = options.service;
    this.inbox = new Inbox(this);
    this.peer = this.links.imports.permanent(ROOT_ID);
    const listener = {
      receive: (frame: Frame) => this.#receive(frame),
      fail: (error: unknown) => this.#fail(error),
      drained: () => {
        this.inbox.resume();
        this.links.producers.resume();
      },
    };
    this.channel = new Channel(stream, listener, options);
    stream.on('error', ignore);
    stream.once('end', () => this.#end(undefined));
    stream.once('close', () => this.#end(undefined));
  }

  /** Whether this is the end that serves an object, or soon will. */
  get serves(): boolean {
    return this.service !== undefined || this.options.control !== undefined;
  }

  /** Whether something in this process is waiting for the peer. */
  get busy(): boolean {
    return this.#waiting > 0;
  }

  /** Counts a wait for the peer, or with -1 the end of one. */
  hold(change: 1 | -1): void {
    this.#waiting += change;
    if (this.#waiting === (change === 1 ? 1 : 0)) this.options.onActivity?.();
  }

  /** Sends one message, and returns about its size. If it cannot be sent this throws, with nothing written and nothing exported. */
  send(type: number, member: number, id: number, target: number, parcel: Parcel, request?: Request): number {
    if (this.reason) {
      this.links.discard(parcel.links, request?.scope);
      return 0;
    }
    const body = this.channel.measure(parcel);
    let tokens = request?.tokens;
    if (parcel.links.length > 0) {
      const scope = request?.scope ?? currentScope();
      const isShared = this.links.send(parcel.links, type === Type.Return || type === Type.Item, scope);
      if (isShared && request) tokens = (this.scopes ??= new Scopes()).add(scope, tokens, this.outbox.size);
    }
    if (tokens) this.channel.note(Type.Context, 0, 0, tokens);
    this.channel.post(type, member, id, target, parcel, body);
    if (parcel.links.length > 0) this.links.signals.catchUp();
    return body ? body.length + bytesIn(parcel.blobs) : parcel.size;
  }

  /** Sends something that was thrown. It always arrives, if need be as less than it was. */
  sendThrown(type: number, id: number, thrown: unknown, mode: Mode = 'result'): void {
    try {
      this.send(type, 0, id, 0, wrapValue(thrown, this.channel, mode, 'the thrown value'));
    } catch (problem) {
      const error = outline(thrown instanceof Error ? thrown : problem);
      this.send(
        type,
        0,
        id,
        0,
        wrapValue(error, { limit: Infinity, trusted: false, stacks: this.channel.stacks }, 'copy', 'the error'),
      );
    }
  }

  /** The one value of a frame, or a `DecodeFailure`. */
  value(frame: Frame): unknown {
    const values = this.values(frame);
    return values instanceof DecodeFailure ? values : values[0];
  }

  values(frame: Frame): unknown[] | DecodeFailure {
    const links = this.#links;
    this.#links = NONE;
    try {
      return this.channel.values(frame, links);
    } catch (thrown) {
      if (thrown instanceof DecodeFailure) return thrown;
      throw thrown;
    }
  }

  /** Drops the values of a frame without decoding them, and releases their references. */
  skip(): void {
    this.#links = NONE;
    this.channel.takeBlobs();
    this.links.conclude(false);
  }

  takeTokens(): Tokens {
    const tokens = this.#tokens;
    this.#tokens = undefined;
    return tokens;
  }

  counts(): Counts {
    return { ...this.links.tables(), pending: this.outbox.size, running: this.inbox.running };
  }

  /** Asks the peer for its counts. Any peer whose event loop turns answers. */
  async ping(): Promise<Counts> {
    return JSON.parse((await new Call(Type.Ping, Member.self, EMPTY).start(this.peer)) as string);
  }

  /** Tells the peer why, then closes. */
  hangUp(code: ErrorCode, message: string, reason: Reason = because(code, message), linger?: number): void {
    if (!this.reason) this.channel.note(Type.Goodbye, 0, 0, [code, message.slice(0, 1000).toWellFormed()]);
    this.close(reason, linger);
  }

  /** Fails every call, stream and reference with `reason`, and ends the stream. */
  close(reason: Reason, linger: number = LINGER_MS): void {
    if (this.reason) return;
    this.reason = reason;
    this.channel.writer.flush();
    this.channel.close();
    if (!this.stream.destroyed) {
      this.stream
        .once(
          'close',
          countDown(linger, () => this.stream.destroy(), { keepAlive: false }),
        )
        .end();
    }
    this.outbox.close(reason);
    this.links.close(reason);
    this.inbox.close();
    this.#whenClosed?.();
    this.options.onClose?.();
  }

  whenClosed(task: () => void): void {
    this.#whenClosed = task;
  }

  /** After `close`: resolves when all that was written has left, or can no longer leave. */
  flushed(): Promise<void> {
    const { stream } = this;
    if (stream.destroyed || stream.writableFinished) return Promise.resolve();
    this.hold(1);
    return new Promise<void>((resolve) => stream.once('finish', resolve).once('close', resolve)).then(() =>
      this.hold(-1),
    );
  }

  #receive(frame: Frame): void {
    switch (frame.type) {
      case Type.Return:
      case Type.Throw:
        return this.outbox.settle(frame);
      case Type.Call:
      case Type.Get:
      case Type.Set:
      case Type.Each:
        return this.inbox.accept(frame);
      case Type.Ping:
        return void this.send(Type.Return, 0, frame.id, 0, wrapArguments([JSON.stringify(this.counts())]));
      case Type.Await:
        return this.options.callbacks?.awaited(frame.id);
      case Type.Abandon:
        return this.inbox.interrupt(frame.id);
      case Type.Name:
        return this.inbox.define(frame.id, this.channel.scalars(frame)[0]);
      case Type.Links:
        this.#links = this.links.receive(this.channel.scalars(frame));
        return;
      case Type.Context:
        this.#tokens = this.channel.scalars(frame).slice(0, MAX_TOKENS).map(String).filter(isScalar);
        return;
      case Type.Goodbye: {
        const [code, message] = this.channel.scalars(frame);
        const known = code === 'ERR_LIMIT' || code === 'ERR_PROTOCOL' || code === 'ERR_SHUT_DOWN';
        return this.#end(new ForklineError(known ? code : 'ERR_DISCONNECTED', String(message)));
      }
      default:
        return this.links.handle(frame);
    }
  }

  #fail(thrown: unknown): void {
    const error = thrown instanceof ForklineError ? thrown : protocolError('a frame that makes no sense', thrown);
    if (!this.options.onEnd) return this.hangUp(error.code, error.message);
    this.channel.close();
    this.#end(error);
  }

  #end(failure: ForklineError | undefined): void {
    if (this.reason) return;
    if (this.options.onEnd) return this.options.onEnd(failure);
    if (failure) return this.close(because(failure.code, failure.message));
    const { code, message } = protocolError('a frame that is cut short');
    const lost = `The connection to ${this.options.label} has ended. Connect again, or use the option "reconnect".`;
    if (this.channel.reader.midFrame) this.hangUp(code, message, because('ERR_DISCONNECTED', lost));
    else this.close(because('ERR_DISCONNECTED', lost));
  }
}

export function because(code: ErrorCode, message: string, cause?: unknown): Reason {
  return (member) => new ForklineError(code, message, { method: member.name, cause });
}

/** An error cut down to what fits in the smallest message. */
export function outline(thrown: unknown): Error {
  const error = new Error(messageOf(thrown).slice(0, 400));
  for (const key of ['name', 'code', 'stack']) {
    try {
      const field: unknown = Reflect.get(Object(thrown), key);
      if (typeof field === 'string') Reflect.set(error, key, field.slice(0, key === 'stack' ? 700 : 50));
    } catch {
      // A getter that throws costs its field only.
    }
  }
  return error;
}
