import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ForklineError, protocolError } from '../errors.js';
import { packBundled } from '../wire/bundling.js';
import { type Frame, LIST, TREE } from '../wire/frame.js';
import { FrameReader } from '../wire/frame-reader.js';
import { FrameWriter } from '../wire/frame-writer.js';
import { BLOB_BYTES } from '../wire/nodes.js';
import { NONE, type Parcel, packParcel, unpackParcel } from '../wire/parcel.js';
import { readScalars, scalarBound } from '../wire/scalars.js';
import { recycle } from '../wire/staging.js';
import { Type } from './messages.js';

/** How much a server buffers for a client before it stops reading that client's calls. */
const BACKLOG_BYTES = 1024 * 1024;
/** An upper bound for what one link adds to a message. */
const LINK_BYTES = 8;
/** Names, links and tokens are the library's own, so a small limit on messages does not apply to them. */
const BOOKKEEPING_BYTES = 64 * 1024;
const NO_BYTES = Buffer.alloc(0);

export interface DirectReader {
  /** Where the next read should land, if not in the socket's own buffer. */
  gap(): Buffer | undefined;
  filled(count: number): void;
  /** The bytes last only until this returns. */
  read(buffer: Buffer, count: number): void;
}

/** A way past the stream's buffers, for a socket that has one. It cannot be paced. */
export interface Direct {
  readInto(reader: DirectReader): void;
  /** Writes what the system takes at once, and returns how much that was. */
  write(bytes: Uint8Array, start: number, end: number): number;
}

export interface ChannelOptions {
  direct?: Direct | undefined;
  /** The largest message that the peer takes. */
  sendLimit: number;
  /** The largest message that we take. Without one the two ends trust each other, and check each other's bytes less. */
  receiveLimit?: number;
  /** Stop reading while the peer does not read. Only one end of a connection may do this. */
  paced?: boolean;
}

interface ChannelListener {
  receive(frame: Frame): void;
  /** The bytes made no sense, or broke a limit. */
  fail(error: unknown): void;
  drained(): void;
}

/** Messages on a stream of bytes: their sizes, their blobs and their pace. It does not know what they mean. */
export class Channel {
  readonly writer: FrameWriter;
  readonly reader: FrameReader;
  sendLimit: number;
  /** How often input has come. */
  reads = 0;
  readonly #receiveLimit: number | undefined;
  readonly #paced: boolean;
  #blobs: Buffer[] | undefined;
  #blobBytes = 0;
  #unread: Buffer | undefined;
  #state: 'open' | 'paused' | 'closed' = 'open';

  constructor(
    private readonly stream: Duplex,
    private readonly listener: ChannelListener,
    { sendLimit, receiveLimit, paced = false, direct }: ChannelOptions,
  ) {
    this.sendLimit = sendLimit;
    this.#receiveLimit = receiveLimit;
    this.#paced = paced;
    this.writer = new FrameWriter((bytes, start, end) => {
      if (!stream.writable) return true;
      const next = direct && stream.writableLength === 0 ? start + direct.write(bytes, start, end) : start;
      if (next < end) stream.write(bytes.subarray(next, end));
      return next === end;
    });
    this.reader = new FrameReader(
      { admit: (type, size) => this.#admit(type, size), receive: (frame) => this.#receive(frame) },
      receiveLimit === undefined,
    );
    stream.on('data', (chunk: Buffer) => this.#read(chunk, chunk.length));
    direct?.readInto({
      gap: () => this.reader.gap(),
      filled: (count) => this.#read(undefined, count),
      read: (buffer, count) => this.#read(buffer, count),
    });
    stream.on('drain', () => this.#drained());
    stream.resume();
  }

  get congested(): boolean {
    return this.stream.writableLength > BACKLOG_BYTES;
  }

  /** Packs a parcel's tree, if it has one. Throws `ERR_LIMIT` before anything has been written. */
  measure(parcel: Parcel): Buffer | undefined {
    if (parcel.bound >= 0 && parcel.bound <= this.sendLimit) return undefined;
    const tree = this.#receiveLimit === undefined ? packBundled(parcel) : packParcel(parcel);
    const size = parcel.blobs.reduce((sum, blob) => sum + blob.length, tree.length + parcel.links.length * LINK_BYTES);
    if (size <= this.sendLimit) return tree;
    throw tooLarge(`${size}`, this.sendLimit);
  }

  /** Sends a parcel with what `measure` gave for it. */
  post(type: number, member: number, id: number, target: number, parcel: Parcel, tree: Buffer | undefined): void {
    if (tree) {
      for (const blob of parcel.blobs) this.writer.bytes(Type.Blob, 0, 0, 0, 0, blob);
      this.writer.bytes(type, TREE, member, id, target, tree);
    } else this.writer.scalars(type, member, id, target, parcel.nodes, parcel.bound, parcel.isList ? LIST : 0);
    // The peer can do nothing with a blob until its message has come.
    if (parcel.blobs.length === 0) return this.writer.commit();
    this.writer.flush();
    // Only a socket is known to be done with bytes once it has written them.
    if (parcel.kept || !(this.stream instanceof Socket) || !this.stream.writable) return;
    const recycleAll = () => {
      for (const blob of parcel.blobs) recycle(blob);
    };
    if (this.stream.writableLength === 0) recycleAll();
    else this.stream.write(NO_BYTES, recycleAll);
  }

  /** Adds one of the library's own frames, which leaves with the next write. */
  note(type: number, id: number, target = 0, scalars: readonly unknown[] = NONE): void {
    this.writer.scalars(type, 0, id, target, scalars, scalarBound(scalars));
  }

  /** The size of a message that has not been decoded yet. */
  sizeOf({ start, end }: Frame): number {
    return this.#blobBytes + end - start;
  }

  /** The body of one of the library's own frames, which is never a tree. */
  scalars(frame: Frame): unknown[] {
    if (frame.flags & TREE) throw protocolError('a tree where only scalars belong');
    return readScalars(frame.bytes, frame.start, frame.end);
  }

  /** The values of a frame, which takes the blobs that came before it. */
  values(frame: Frame, links: readonly unknown[] = NONE): unknown[] {
    if (!(frame.flags & TREE)) {
      const scalars = readScalars(frame.bytes, frame.start, frame.end);
      return frame.flags & LIST ? [scalars] : scalars;
    }
    const blobs = this.#blobs ?? NONE;
    this.#blobs = undefined;
    this.#blobBytes = 0;
    return unpackParcel(frame.bytes.subarray(frame.start, frame.end), links, blobs, this.#receiveLimit === undefined);
  }

  /** Drops all further input. */
  close(): void {
    this.#state = 'closed';
    this.#unread = undefined;
    this.#blobs = undefined;
    this.stream.resume();
  }

  /** With no chunk, the bytes are already in the reader's gap. */
  #read(chunk: Buffer | undefined, count: number): void {
    if (this.#state === 'closed') return;
    this.reads++;
    this.writer.heard();
    try {
      if (!chunk) return void this.reader.advance(count);
      const taken = this.reader.push(chunk, count);
      if (this.#state === 'paused') this.#unread = chunk.subarray(taken);
    } catch (error) {
      this.listener.fail(error);
    }
  }

  #admit(type: number, size: number): void {
    if (type < Type.Call || type > Type.Goodbye) throw protocolError(`a frame of the unknown type ${type}`);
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

function tooLarge(size: string, limit: number): ForklineError {
  const message = `A message of ${size} bytes is over the limit of ${limit}. Stream it, or raise maxMessageBytes.`;
  return new ForklineError('ERR_LIMIT', message);
}
