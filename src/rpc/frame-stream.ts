import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ForklineError, protocolError } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { now } from '../base/time.js';
import { ByteWriter } from '../platform/node/byte-writer.js';
import type { Padding } from '../platform/node/write-queue.js';
import { keepAsItIs } from '../platform/node/write-queue.js';
import type { Direct } from '../platform/types.js';
import { bodyOf, type Reading, readBody } from '../wire/frames/body.js';
import { type Frame, HEADER_BYTES, LIST, SCALARS, TAPE, writeUint32 } from '../wire/frames/frame.js';
import { FrameReader } from '../wire/frames/frame-reader.js';
import { FrameWriter } from '../wire/frames/frame-writer.js';
import { scalarBound } from '../wire/frames/scalars.js';
import { Budget } from '../wire/memory/budget.js';
import { recycle, STAGED_BYTES } from '../wire/memory/staging.js';
import { bytesIn, LINK_BYTES, type Parcel, type Receiver } from '../wire/parcel.js';
import type { Sealed } from '../wire/sealed.js';
import type { Identities } from '../wire/values/decoder.js';
import { BLOB_BYTES, NONE } from '../wire/values/nodes.js';
import { DecodeFailure } from '../wire/values/refusal.js';
import { tooLarge } from '../wire/values/writer.js';
import { type Role, Type } from './messages.js';

/** How much a server buffers for a client before it stops reading that client's calls. */
const CONGESTED_BYTES = 1024 * 1024;
const MAX_UNREAD_MESSAGES = 4;
const MIN_UNREAD_BYTES = 128 * 1024 * 1024;
/** Names, links and tokens are the library's own, so a small limit on messages does not apply to them. */
const BOOKKEEPING_BYTES = 64 * 1024;
const BLOCKED_READ_BYTES = 128 * 1024;
const SHOW_LIFE_MS = 200;
const NO_BYTES = Buffer.alloc(0);

/** One frame that changes nothing: it releases the served object zero times. */
const PADDING: Padding = {
  leastBytes: HEADER_BYTES,
  fill(bytes) {
    bytes.fill(0, 0, HEADER_BYTES);
    writeUint32(bytes, 0, bytes.length - HEADER_BYTES);
    bytes[4] = Type.Release;
    return bytes;
  },
};

/** `connection-options.ts` documents these options. */
interface Options {
  role: Role;
  sendLimit: number;
  receiveLimit?: number;
  tapes?: boolean | undefined;
  direct?: Direct | undefined;
  stacks?: boolean | undefined;
  copies?: boolean | undefined;
}

interface FrameListener {
  receive(frame: Frame): void;
  /** The input was malformed, or exceeded a limit. */
  fail(error: unknown): void;
  drained(): void;
}

/** Reads and writes frames on a byte stream, with size limits, blobs and backpressure. It does not interpret them. */
export class FrameStream implements Receiver {
  readonly byteWriter: ByteWriter;
  readonly writer: FrameWriter;
  readonly reader: FrameReader;
  /** The largest message that the peer takes. */
  limit: number;
  /** Whether the peer is this process's own parent or child. */
  readonly isFamily: boolean;
  readonly isStranger: boolean;
  readonly readsTape: boolean;
  readonly stacks: boolean;
  copies: boolean;
  handles = false;
  readonly direct: Direct | undefined;
  /** How many chunks of input have been read. */
  reads = 0;
  /** Multiplies the limit on the bytes that the peer may leave unread. */
  unreadMultiple = 1;
  readonly #receiveLimit: number | undefined;
  /** A server stops reading while its client does not read. If both ends did that, they could wait for each other. */
  readonly #paced: boolean;
  readonly #reading: Reading;
  /** The parcels whose buffers the stream is still writing, each with the sequence number of its write. */
  readonly #writing = new Queue<[write: number, parcel: Parcel]>();
  #writesBegun = 0;
  #writesEnded = 0;
  #blobs: Buffer[] | undefined;
  #blobBytes = 0;
  #midFrameSince: number | undefined;
  #unread: Buffer | undefined;
  #blockedBuffer: Buffer | undefined;
  #state: 'open' | 'paused' | 'closed' = 'open';

  constructor(
    private readonly stream: Duplex,
    private readonly listener: FrameListener,
    { role, sendLimit, receiveLimit, tapes = false, stacks = true, copies = false, direct }: Options,
  ) {
    this.limit = sendLimit;
    this.isFamily = role === 'parent' || role === 'child';
    this.isStranger = !this.isFamily;
    this.readsTape = this.isFamily || tapes;
    this.#receiveLimit = receiveLimit;
    this.#paced = role === 'server';
    this.#reading = { takesTape: tapes, guardsHeap: role === 'parent', identities: undefined };
    this.stacks = stacks;
    this.copies = copies;
    this.direct = direct;
    this.byteWriter = new ByteWriter(stream, direct, PADDING);
    this.writer = new FrameWriter((bytes, start, end) => this.byteWriter.write(bytes, start, end));
    this.reader = new FrameReader(
      { admit: (type, size) => this.#admit(type, size), receive: (frame) => this.#receive(frame) },
      this.isFamily,
    );
    stream.on('data', (chunk: Buffer) => this.#read(chunk, chunk.length));
    direct?.onRead((buffer, count) => this.#read(buffer, count));
    stream.on('drain', () => this.#drained());
    stream.resume();
  }

  get congested(): boolean {
    return this.stream.writableLength > CONGESTED_BYTES;
  }

  /** Returns a function that tells whether, since this call, the peer has sent anything or read pending output. */
  watchLife(): () => boolean {
    const { reads, byteWriter } = this;
    const progress = this.stream.writableLength > 0 ? byteWriter.progress : undefined;
    return () => this.reads > reads || (progress !== undefined && byteWriter.progress > progress);
  }

  /** Returns a parcel's body, or undefined for scalars. Throws `ERR_LIMIT` before anything has been written. */
  measure(parcel: Parcel): Uint8Array | undefined {
    if ((parcel.form === SCALARS || parcel.form === LIST) && parcel.size <= this.limit) return undefined;
    // Only a getter that ends the connection, while a reconnecting client encodes a call, can bring this about.
    if (parcel.form === TAPE && !this.readsTape)
      throw new ForklineError('ERR_DISCONNECTED', 'The server was replaced while this call was made. Make it again.');
    const body = bodyOf(parcel);
    const size = body.length + bytesIn(parcel.blobs) + parcel.links.length * LINK_BYTES;
    if (size > this.limit) throw tooLarge(`${size}`, this.limit);
    if (this.#paced && size >= STAGED_BYTES) this.#requireRoom(size);
    return body;
  }

  /** Sends a parcel. `body` is what `measure` returned for that parcel. */
  post(type: number, member: number, id: number, target: number, parcel: Parcel, body: Uint8Array | undefined): void {
    const { writer, stream } = this;
    if (this.#writing.size > 0 && stream.writableLength === 0) this.#recycleUpTo(this.#writesBegun);
    this.put(type, member, id, target, parcel, body);
    if (parcel.size < STAGED_BYTES) return writer.commit();
    // The peer can do nothing with a blob until its message has come.
    writer.flush();
    // Only a socket is known not to keep a buffer after writing it, so buffers given to other streams are not recycled.
    if (parcel.kept || !(stream instanceof Socket) || !stream.writable) return;
    if (stream.writableLength === 0) return this.#recycle(parcel);
    this.#writing.push([++this.#writesBegun, parcel]);
    stream.write(NO_BYTES, this.#onWritten);
  }

  /** Buffers a parcel, to be sent with the next write. */
  put(type: number, member: number, id: number, target: number, parcel: Parcel, body: Uint8Array | undefined): void {
    const { writer } = this;
    if (!body) return writer.scalars(type, member, id, target, parcel.nodes, parcel.size, parcel.form);
    if (parcel.kept && this.direct) for (const bytes of [body, ...parcel.blobs]) keepAsItIs(bytes);
    for (const blob of parcel.blobs) writer.bytes(Type.Blob, 0, 0, 0, 0, blob);
    writer.bytes(type, parcel.form, member, id, target, body);
  }

  /** Captures no parcel, since Node keeps a write callback alive until a blocked caller's code has ended. */
  readonly #onWritten = (): void => this.#recycleUpTo(++this.#writesEnded);

  #recycleUpTo(write: number): void {
    while ((this.#writing.peek()?.[0] ?? Infinity) <= write) this.#recycle(this.#writing.shift()?.[1] as Parcel);
  }

  #recycle({ blobs, form, bytes }: Parcel): void {
    if (this.byteWriter.queue?.isLending) return;
    for (const blob of blobs) recycle(blob);
    if (form === TAPE) recycle(bytes as Uint8Array);
  }

  /** Buffers one of the library's own frames, to be sent with the next write. */
  note(type: number, id: number, target = 0, scalars: readonly unknown[] = NONE): void {
    this.writer.scalars(type, 0, id, target, scalars, scalarBound(scalars));
  }

  /** The size of a message that has not been decoded yet. */
  sizeOf({ start, end }: Frame): number {
    return this.#blobBytes + end - start;
  }

  /** The body of one of the library's own frames, which is never a tree. */
  scalars(frame: Frame): unknown[] {
    if (frame.flags !== SCALARS) throw protocolError('a tree where only scalars belong');
    try {
      return readBody(frame, NONE, NONE, this.#budget());
    } catch (thrown) {
      throw thrown instanceof DecodeFailure ? thrown.error : thrown;
    }
  }

  /** Decodes a frame's values, and consumes the blobs that came before the frame. */
  values(frame: Frame, links: readonly unknown[] = NONE, identities?: Identities): unknown[] {
    const reading = identities && this.isFamily ? { ...this.#reading, identities } : this.#reading;
    return readBody(frame, links, this.#blobs ? this.takeBlobs() : NONE, this.#budget(), reading);
  }

  /** Keeps a frame's values undecoded, and consumes the blobs that came before the frame. */
  sealed({ flags, bytes, start, end }: Frame): Sealed {
    return { form: flags, runs: [new Uint8Array(bytes.subarray(start, end)), ...this.takeBlobs()] };
  }

  takeBlobs(): readonly Buffer[] {
    const blobs = this.#blobs ?? NONE;
    this.#blobs = undefined;
    this.#blobBytes = 0;
    return blobs;
  }

  /** Reads input without the event loop. With `wait`, and no output pending, it blocks until input arrives. */
  readSync(wait: boolean): 'read' | 'nothing' | 'ended' {
    const { direct } = this;
    if (this.#state === 'closed' || !direct) return 'ended';
    const rest = this.reader.takeRest();
    if (rest) {
      this.#read(rest, rest.length);
      return 'read';
    }
    const buffer = (this.#blockedBuffer ??= Buffer.allocUnsafeSlow(BLOCKED_READ_BYTES));
    const blocks = wait && this.stream.writableLength === 0 && direct.setBlocking(true);
    const count = direct.read(buffer);
    if (blocks) direct.setBlocking(false);
    if (count > 0) this.#read(buffer, count);
    return count > 0 ? 'read' : count === 0 ? 'ended' : 'nothing';
  }

  /** Drops all further input. */
  close(): void {
    this.#state = 'closed';
    this.#unread = undefined;
    this.#blobs = undefined;
    this.stream.resume();
  }

  /** New calls wait while a client does not read. This limits the output of the calls that were already running. */
  #requireRoom(size: number): void {
    const most = this.unreadMultiple * Math.max(MIN_UNREAD_BYTES, MAX_UNREAD_MESSAGES * this.limit);
    if (this.stream.writableLength + size <= most) return;
    const message = `The client has yet to read ${most} bytes of earlier answers. Make fewer large calls at once, or raise maxMessageBytes.`;
    throw new ForklineError('ERR_LIMIT', message);
  }

  #budget(): Budget | undefined {
    return this.isFamily ? undefined : new Budget(true);
  }

  #read(chunk: Buffer, count: number): void {
    if (this.#state === 'closed') return;
    this.reads++;
    this.writer.heard();
    try {
      const taken = this.reader.push(chunk, count);
      if (this.#state === 'paused') this.#unread = chunk.subarray(taken);
      if (!this.isFamily) this.#showLife();
    } catch (error) {
      this.listener.fail(error);
    }
  }

  /** While a long message arrives, the peer's ping is stuck behind it. No-op frames keep the peer's heartbeat alive. */
  #showLife(): void {
    if (!this.reader.midFrame || this.#state !== 'open') return void (this.#midFrameSince = undefined);
    const time = now();
    if (time - (this.#midFrameSince ??= time) < SHOW_LIFE_MS || this.stream.writableLength > 0) return;
    this.#midFrameSince = time;
    this.note(Type.Release, 0);
    this.writer.flush();
  }

  #admit(type: number, size: number): void {
    if (type < Type.Call || type > (this.isFamily ? Type.Unread : Type.Goodbye))
      throw protocolError(`a frame of the unknown type ${type}`);
    if (type === Type.Blob && size < BLOB_BYTES) throw protocolError('a blob that is too small to be one');
    const limit = this.#receiveLimit;
    if (limit === undefined || this.#blobBytes + size <= limit) return;
    if (size <= BOOKKEEPING_BYTES && (type === Type.Name || type === Type.Links || type === Type.Context)) return;
    throw tooLarge(`at least ${size}`, limit);
  }

  #receive(frame: Frame): boolean {
    if (frame.type === Type.Blob) this.#keepBlob(frame);
    else this.listener.receive(frame);
    if (this.#paced && this.#state === 'open' && this.congested) {
      this.#state = 'paused';
      this.stream.pause();
    }
    return this.#state === 'open';
  }

  #keepBlob({ bytes, start, end, owned }: Frame): void {
    const blob = owned ? bytes : Buffer.allocUnsafeSlow(end - start);
    if (!owned) bytes.copy(blob, 0, start, end);
    this.#blobs ??= [];
    this.#blobs.push(blob);
    this.#blobBytes += blob.length;
  }

  #drained(): void {
    if (this.#state === 'paused') {
      const unread = this.#unread;
      this.#state = 'open';
      this.#unread = undefined;
      if (unread) this.#read(unread, unread.length);
      if (this.#state === 'open') this.stream.resume();
    }
    this.listener.drained();
  }
}
