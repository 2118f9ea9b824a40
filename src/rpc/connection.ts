import type { Duplex } from 'node:stream';
import { type ErrorCode, ForklineError, ignore, protocolError } from '../base/errors.js';
import { bare } from '../base/options.js';
import { countDown } from '../base/time.js';
import type { HandlePipe } from '../platform/node/handles/pipe.js';
import type { Frame } from '../wire/frames/frame.js';
import { EMPTY, type Receiver, wrapArguments } from '../wire/parcel.js';
import { Activity } from './activity.js';
import { Call, type Request, type Target, type Waiter, type Watchable } from './calls/call.js';
import { Contexts } from './calls/contexts.js';
import { IncomingCalls } from './calls/incoming-calls.js';
import { OutgoingCalls } from './calls/outgoing-calls.js';
import type { Served, Service } from './calls/service.js';
import type { Traits } from './calls/traits.js';
import type { ConnectionOptions, RoleSettings } from './connection-options.js';
import { FrameStream } from './frame-stream.js';
import { Links } from './links.js';
import { Member } from './member.js';
import { MessageReader } from './message-reader.js';
import { type Lender, MessageWriter } from './message-writer.js';
import { CONTROL_ID, type Notice, Type } from './messages.js';
import { PassedLinks } from './passed-links.js';
import { because, type Reason } from './reason.js';
import { Exports } from './references/exports.js';
import { Ids } from './references/ids.js';
import { type Callee, Imports, PeerObject } from './references/imports.js';
import { Signals } from './references/signals.js';
import { routerFor } from './router.js';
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
  readonly isOwnChild: boolean;
  readonly traits: Traits | undefined;
  readonly #sync: SyncEnd | undefined;
  readonly #served: Served;
  readonly #activity: Activity;
  readonly #frames: FrameStream;
  readonly #writer: MessageWriter;
  readonly #outgoing: OutgoingCalls;
  readonly #incoming: IncomingCalls;
  readonly #exports: Exports;
  readonly #imports: Imports;
  readonly #signals: Signals;
  readonly #producers: Producers;
  readonly #consumers: Consumers;
  readonly #links: Links;
  #whenClosed: () => void = ignore;

  private readonly options: RoleSettings;

  constructor(
    private readonly stream: Duplex,
    given: ConnectionOptions,
  ) {
    const options: RoleSettings = (this.options = bare(given));
    const {
      role,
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
      this.#incoming.resume();
      this.#producers.resume();
    };
    // A stream's item or a signal's reason is itself a message with links, so the `MessageWriter` is created before the
    // tables and reaches them through this object.
    const lender: Lender = {
      lend: (links, inResult, context, terms) => this.#links.lend(links, inResult, context, terms),
      sent: () => this.#links.sent(),
      discard: (links, context) => this.#links.discard(links, context),
    };
    const contexts = new Contexts();
    const ids = new Ids(
      (id) => this.#exports.find(id) !== undefined || this.#producers.has(id) || this.#signals.has(id),
    );
    this.label = options.label;
    this.isOwnChild = role === 'parent';
    this.traits = options.traits;
    this.receiver = this.#frames = new FrameStream(stream, listener, options);
    const served = (this.#served = { service, control, evaluator });
    const activity = (this.#activity = new Activity(options.onActivity ?? ignore));
    const writer = (this.#writer = new MessageWriter(this.#frames, lender, contexts, activity));
    const reader = new MessageReader(this.#frames);

    const tables = {
      exports: (this.#exports = new Exports(served, ids)),
      imports: (this.#imports = new Imports(this, writer, served, options.root)),
      signals: (this.#signals = new Signals(writer, reader, ids, postponed)),
      producers: (this.#producers = new Producers({ writer, served, callbacks }, ids, activity)),
      consumers: (this.#consumers = new Consumers(writer, reader, activity)),
    };
    const { isFamily } = this.#frames;
    const passed = isFamily ? new PassedLinks(options.memory, writer, postponed, this.isOwnChild) : undefined;
    this.#links = new Links(tables, writer, served, activity, { maxReferences, dial, isFamily }, passed);
    const whenIdle =
      role === 'server' || role === 'child' ? (task: () => void) => this.#incoming.whenIdle(task) : undefined;
    this.#outgoing = new OutgoingCalls(writer, reader, activity, postponed, {
      maxCalls,
      whenIdle,
      reportsWaits: role === 'child',
    });
    const watcher = (this.#sync =
      given.role === 'client' || given.role === 'server'
        ? undefined
        : new SyncEnd({
            side: given.role,
            frames: this.#frames,
            writer,
            reader,
            postponed,
            peer: given.process,
            control: () => this.control,
            lending: () => this.#links,
            reading: () => this.#producers.reading,
          }));
    const ping = role === 'server' ? () => this.ping() : undefined;
    this.#incoming = new IncomingCalls(writer, reader, tables.exports, served, contexts, postponed, {
      guard,
      maxCalls,
      callbacks,
      ping,
      watcher,
    });
    const route = routerFor({
      ...tables,
      frames: this.#frames,
      reader,
      links: this.#links,
      incoming: this.#incoming,
      outgoing: this.#outgoing,
      activity,
      postponed,
      sync: watcher,
      callbacks,
      onNotice: options.onNotice,
      answerPing: (id) => writer.send(Type.Return, 0, id, 0, wrapArguments([JSON.stringify(this.counts())])),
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

  /** The object that a parent calls to start and stop its child. */
  get control(): Target {
    return new PeerObject(this, CONTROL_ID);
  }

  get waiter(): Waiter | undefined {
    return this.#sync?.blocker;
  }

  /** Set once the connection has closed. */
  get reason(): Reason | undefined {
    return this.#writer.reason;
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

  /** How many of our sockets and servers the peer has open. */
  get lentHandles(): number {
    return this.#links.passed?.handles?.lent ?? 0;
  }

  get openStreams(): number {
    return this.#consumers.size;
  }

  /** The calls of this end that have not been answered. */
  get requests(): Request[] {
    return this.#outgoing.requests;
  }

  /** How many chunks of input have been read. */
  get reads(): number {
    return this.#frames.reads;
  }

  /** Whether the peer has said that it uses too much memory. */
  get isPeerDue(): boolean {
    return this.#outgoing.isPeerDue;
  }

  /** A child gets these settings from its parent's first call. Every later reply carries the result of `isDue`. */
  setUp(settings: { sendLimit: number; copies?: boolean; isDue?: (() => boolean) | undefined }): void {
    this.#frames.limit = settings.sendLimit;
    this.#frames.copies = bare(settings).copies ?? this.#frames.copies;
    this.#incoming.isDue = settings.isDue;
  }

  /** For the option `handles`. */
  useHandles(pipe: HandlePipe): void {
    this.#frames.handles = true;
    this.#links.passed?.useHandles(pipe);
  }

  serve(service: Service): void {
    this.#served.service = service;
  }

  call(id: number, request: Request): void {
    this.#outgoing.send(id, request);
  }

  watch(call: Watchable): Promise<unknown> {
    return this.#outgoing.watch(call);
  }

  counts(): Counts {
    const [exports, imports, signals] = [this.#exports.size, this.#imports.size, this.#signals.size];
    const streams = this.#producers.size + this.#consumers.size;
    return { exports, imports, streams, signals, pending: this.#outgoing.size, running: this.#incoming.running };
  }

  /** Asks the peer for its counts. The peer answers as long as its event loop is running. */
  async ping(): Promise<Counts> {
    return JSON.parse((await new Call(Type.Ping, Member.self, EMPTY).start(this.peer)) as string);
  }

  /** Returns a function that tells whether the peer has shown a sign of life since this call. */
  watchLife(): () => boolean {
    return this.#frames.watchLife();
  }

  catchUp(): boolean {
    return this.#sync?.catchUp() ?? false;
  }

  /** Writes the messages that are being held back. */
  flush(): void {
    this.#writer.flush();
  }

  /** For process exit: blocks until the peer has taken all pending output. A client is given only until `until`. */
  flushForGood(until: number): void {
    this.#frames.writer.stopHolding();
    this.#frames.byteWriter.writeRestSync(until);
  }

  /** Sends notices from a child to its parent. */
  notify(kind: Notice, texts: readonly string[]): void {
    if (this.reason) return;
    for (const text of texts) this.#writer.note(Type.Notice, 0, 0, [kind, text.slice(0, 4096).toWellFormed()]);
    this.flush();
  }

  /** Ends the streams that the peer is reading, and resolves when their clean-up has run. */
  endStreams(reason: Reason): Promise<void> {
    return this.#producers.close(reason);
  }

  /** Tells the peer why, then closes. */
  hangUp(code: ErrorCode, message: string, reason: Reason = because(code, message), linger?: number): void {
    if (!this.reason) this.#writer.note(Type.Goodbye, 0, 0, [code, message.slice(0, 1000).toWellFormed()]);
    this.close(reason, linger);
  }

  /** Fails every call, stream and reference with `reason`, and ends the stream. */
  close(reason: Reason, linger: number = LINGER_MS): void {
    const { stream } = this;
    if (this.reason) return;
    this.#writer.reason = reason;
    this.flush();
    this.#frames.close();
    if (!stream.destroyed) {
      const cancel = countDown(linger, () => stream.destroy(), { keepAlive: false });
      stream.once('close', cancel).end();
    }
    this.#outgoing.close(reason);
    this.#links.close(reason);
    this.#incoming.close();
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
    this.#frames.close();
    this.#end(error);
  }

  #end(failure: ForklineError | undefined): void {
    if (this.reason) return;
    if (this.options.onEnd) return this.options.onEnd(failure);
    if (failure) return this.close(because(failure.code, failure.message));
    const { code, message } = protocolError('a frame that is cut short');
    // `options.root` is set only for a proxy that reconnects.
    const advice = this.options.root
      ? 'The next call connects again. This one may have run'
      : 'Connect again, or use the option "reconnect"';
    const lost = `The connection to ${this.label} has ended. ${this.options.role === 'server' ? 'Its references cannot be used again' : advice}.`;
    if (this.#frames.reader.midFrame) this.hangUp(code, message, because('ERR_DISCONNECTED', lost));
    else this.close(because('ERR_DISCONNECTED', lost));
  }
}
