import type { Duplex } from 'node:stream';
import { type ErrorCode, ForklineError, ignore, protocolError } from '../errors.js';
import { bare } from '../options.js';
import { countDown } from '../time.js';
import type { Frame } from '../wire/frame.js';
import { EMPTY, type Receiver, wrapArguments } from '../wire/parcel.js';
import { Activity } from './activity.js';
import { Call, type Request, type Target, type Waiter, type Watchable } from './calls/call.js';
import { Inbox } from './calls/inbox.js';
import { Outbox } from './calls/outbox.js';
import { Scopes } from './calls/scopes.js';
import type { Served, Service } from './calls/service.js';
import { Channel } from './channel.js';
import type { ConnectionOptions } from './connection-options.js';
import { Links } from './links.js';
import { Member } from './member.js';
import { CONTROL_ID, type Notice, Type } from './messages.js';
import { Reader } from './reader.js';
import { because, type Reason } from './reason.js';
import { Exports } from './references/exports.js';
import { Ids } from './references/ids.js';
import { type Callee, Imports, PeerObject } from './references/imports.js';
import { Signals } from './references/signals.js';
import { routerFor } from './router.js';
import { type Lender, Sender } from './sender.js';
import { Consumers } from './streams/consumer.js';
import { Producers } from './streams/producer.js';
import { Postponed } from './sync/postponed.js';
import { SyncEnd } from './sync/sync-end.js';

/** How long a closed connection waits for the peer to read what is left. */
export const LINGER_MS = 1000;

/** How many entries each table of one end holds, and how many calls are under way in each direction. */
export type Counts = Record<'exports' | 'imports' | 'streams' | 'signals' | 'pending' | 'running', number>;

/**
 * One connection between two processes, on any duplex stream. Either end can call the other. It assembles the parts for
 * calls, references and streams.
 */
export class Connection implements Callee {
  readonly label: string;
  readonly receiver: Receiver;
  /** The object that the peer serves. */
  readonly peer: Target;
  readonly takesCode: boolean;
  readonly #sync: SyncEnd | undefined;
  readonly #served: Served;
  readonly #activity: Activity;
  readonly #channel: Channel;
  readonly #sender: Sender;
  readonly #outbox: Outbox;
  readonly #inbox: Inbox;
  readonly #exports: Exports;
  readonly #imports: Imports;
  readonly #signals: Signals;
  readonly #producers: Producers;
  readonly #consumers: Consumers;
  readonly #links: Links;
  #whenClosed: () => void = ignore;

  private readonly options: ConnectionOptions;

  constructor(
    private readonly stream: Duplex,
    given: ConnectionOptions,
  ) {
    const options = (this.options = bare(given));
    const {
      service,
      control,
      evaluator,
      guard,
      callbacks,
      dial,
      maxCalls = Infinity,
      maxReferences = Infinity,
    } = options;
    const listener = {
      receive: (frame: Frame) => route(frame),
      fail: (error: unknown) => this.#fail(error),
      drained: () => postponed.run(resume),
    };
    const postponed = new Postponed();
    const resume = () => {
      this.#inbox.resume();
      this.#producers.resume();
    };
    // A stream's item or a signal's reason is itself a message with links, so the sender is made before the tables.
    const lender: Lender = {
      lend: (links, inResult, scope, terms) => this.#links.lend(links, inResult, scope, terms),
      sent: () => this.#links.sent(),
      discard: (links, scope) => this.#links.discard(links, scope),
    };
    const scopes = new Scopes();
    const ids = new Ids(
      (id) => this.#exports.find(id) !== undefined || this.#producers.has(id) || this.#signals.has(id),
    );
    this.label = options.label;
    this.takesCode = options.process !== undefined && !control;
    this.receiver = this.#channel = new Channel(stream, listener, bare({ ...options, guardsHeap: this.takesCode }));
    const served = (this.#served = { service, control, evaluator });
    const activity = (this.#activity = new Activity(options.onActivity ?? ignore));
    const sender = (this.#sender = new Sender(this.#channel, lender, scopes, activity));
    const reader = new Reader(this.#channel);

    const tables = {
      exports: (this.#exports = new Exports(served, ids)),
      imports: (this.#imports = new Imports(this, sender, served, options.root)),
      signals: (this.#signals = new Signals(sender, reader, ids, postponed)),
      producers: (this.#producers = new Producers({ sender, served, callbacks }, ids, activity)),
      consumers: (this.#consumers = new Consumers(sender, reader, activity)),
    };
    this.#links = new Links(tables, sender, served, activity, { maxReferences, dial, trusted: this.#channel.trusted });
    const whenIdle = service || control ? (task: () => void) => this.#inbox.whenIdle(task) : undefined;
    this.#outbox = new Outbox(sender, reader, activity, postponed, { maxCalls, whenIdle, reportsWaits: !!control });
    const watcher = (this.#sync =
      options.process &&
      new SyncEnd({
        side: control ? 'child' : 'parent',
        channel: this.#channel,
        sender,
        reader,
        postponed,
        peer: options.process,
        control: () => this.control,
        lending: () => this.#links,
        reading: () => this.#producers.reading,
      }));
    const ping = options.paced ? () => this.ping() : undefined;
    this.#inbox = new Inbox(sender, reader, tables.exports, served, scopes, postponed, {
      guard,
      maxCalls,
      callbacks,
      ping,
      watcher,
    });
    const route = routerFor({
      ...tables,
      channel: this.#channel,
      reader,
      links: this.#links,
      inbox: this.#inbox,
      outbox: this.#outbox,
      activity,
      postponed,
      sync: watcher,
      callbacks,
      onNotice: options.onNotice,
      answerPing: (id) => sender.send(Type.Return, 0, id, 0, wrapArguments([JSON.stringify(this.counts())])),
      end: (failure) => this.#end(failure),
    });
    this.peer = tables.imports.peer;
    stream.on('error', ignore);
    stream.once('end', () => this.#end(undefined));
    stream.once('close', () => this.#end(undefined));
  }

  /** The proxy for the object that the peer serves. */
  get object(): object {
    return this.#imports.root;
  }

  /** What a parent starts and stops its child with. */
  get control(): Target {
    return new PeerObject(this, CONTROL_ID);
  }

  get waiter(): Waiter | undefined {
    return this.#sync?.blocker;
  }

  /** Set once the connection has closed. */
  get reason(): Reason | undefined {
    return this.#sender.reason;
  }

  /** Whether something in this process is waiting for the peer. */
  get busy(): boolean {
    return this.#activity.waiting > 0;
  }

  /** How many of our objects and streams the peer may still use. */
  get lent(): number {
    return this.#links.lent;
  }

  /** How many of the peer's objects and streams we may still use. */
  get borrowed(): number {
    return this.#imports.size + this.#consumers.size;
  }

  get openStreams(): number {
    return this.#consumers.size;
  }

  /** How often input has come. */
  get reads(): number {
    return this.#channel.reads;
  }

  /** Whether the peer has said that it uses too much memory. */
  get isPeerDue(): boolean {
    return this.#outbox.isPeerDue;
  }

  /** A child learns these from its parent's first call. `isDue` then rides on every reply. */
  setUp(settings: { sendLimit: number; copies?: boolean; isDue?: (() => boolean) | undefined }): void {
    this.#channel.limit = settings.sendLimit;
    this.#channel.copies = bare(settings).copies ?? this.#channel.copies;
    this.#inbox.isDue = settings.isDue;
  }

  serve(service: Service): void {
    this.#served.service = service;
  }

  call(id: number, request: Request): void {
    this.#outbox.send(id, request);
  }

  watch(call: Watchable): Promise<unknown> {
    return this.#outbox.watch(call);
  }

  counts(): Counts {
    const [exports, imports, signals] = [this.#exports.size, this.#imports.size, this.#signals.size];
    const streams = this.#producers.size + this.#consumers.size;
    return { exports, imports, streams, signals, pending: this.#outbox.size, running: this.#inbox.running };
  }

  /** Asks the peer for its counts. Any peer whose event loop turns answers. */
  async ping(): Promise<Counts> {
    return JSON.parse((await new Call(Type.Ping, Member.self, EMPTY).start(this.peer)) as string);
  }

  /** Gives a function that says whether the peer has shown a sign of life since. */
  watchLife(): () => boolean {
    return this.#channel.watchLife();
  }

  catchUp(): boolean {
    return this.#sync?.catchUp() ?? false;
  }

  /** Writes the messages that are being held back. */
  flush(): void {
    this.#sender.flush();
  }

  /** The process is ending. This waits until all that was written has been taken: by a client, no later than `until`. */
  flushForGood(until: number): void {
    this.#channel.writer.stopHolding();
    this.#channel.outlet.writeRestNow(until);
  }

  /** For a child. */
  notify(kind: Notice, texts: readonly string[]): void {
    if (this.reason) return;
    for (const text of texts) this.#sender.note(Type.Notice, 0, 0, [kind, text.slice(0, 4096).toWellFormed()]);
    this.flush();
  }

  /** Ends the streams that the peer is reading, and resolves when their clean-up has run. */
  endStreams(reason: Reason): Promise<void> {
    return this.#producers.close(reason);
  }

  /** Tells the peer why, then closes. */
  hangUp(code: ErrorCode, message: string, reason: Reason = because(code, message), linger?: number): void {
    if (!this.reason) this.#sender.note(Type.Goodbye, 0, 0, [code, message.slice(0, 1000).toWellFormed()]);
    this.close(reason, linger);
  }

  /** Fails every call, stream and reference with `reason`, and ends the stream. */
  close(reason: Reason, linger: number = LINGER_MS): void {
    const { stream } = this;
    if (this.reason) return;
    this.#sender.reason = reason;
    this.flush();
    this.#channel.close();
    if (!stream.destroyed) {
      const cancel = countDown(linger, () => stream.destroy(), { keepAlive: false });
      stream.once('close', cancel).end();
    }
    this.#outbox.close(reason);
    this.#links.close(reason);
    this.#inbox.close();
    this.#sync?.close();
    this.#whenClosed();
    this.options.onClose?.();
  }

  whenClosed(task: () => void): void {
    this.#whenClosed = task;
  }

  /** After `close`: resolves when all that was written has left, or can no longer leave. */
  async flushed(): Promise<void> {
    const { stream } = this;
    if (stream.destroyed || stream.writableFinished) return;
    this.#activity.hold(1);
    await new Promise((resolve) => stream.once('finish', resolve).once('close', resolve));
    this.#activity.hold(-1);
  }

  #fail(thrown: unknown): void {
    const error = thrown instanceof ForklineError ? thrown : protocolError('a frame that makes no sense', thrown);
    if (!this.options.onEnd) return this.hangUp(error.code, error.message);
    this.#channel.close();
    this.#end(error);
  }

  #end(failure: ForklineError | undefined): void {
    if (this.reason) return;
    if (this.options.onEnd) return this.options.onEnd(failure);
    if (failure) return this.close(because(failure.code, failure.message));
    const { code, message } = protocolError('a frame that is cut short');
    // Only a proxy that dials again has a root of its own.
    const advice = this.options.root
      ? 'The next call connects again. This one may have run'
      : 'Connect again, or use the option "reconnect"';
    const lost = `The connection to ${this.label} has ended. ${this.options.service ? 'Its references cannot be used again' : advice}.`;
    if (this.#channel.reader.midFrame) this.hangUp(code, message, because('ERR_DISCONNECTED', lost));
    else this.close(because('ERR_DISCONNECTED', lost));
  }
}
