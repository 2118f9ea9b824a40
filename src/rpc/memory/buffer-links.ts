import { ForklineError } from '../../base/errors.js';
import { sharedMemory } from '../../platform/index.js';
import type { MemoryChannel, MemoryPipe } from '../../platform/types.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import type { MessageWriter } from '../message-writer.js';
import { Link, Type } from '../messages.js';
import { bufferTable, detachedError, type Entry } from './buffer-table.js';

/** In place of a number on the channel: the receiver has said that it keeps this buffer, so no memory is passed. */
const KEPT = 0;

/** Sends and receives the shared buffers of one connection between a parent and its child. */
export class BufferLinks {
  readonly #table = bufferTable();
  /** The buffers that have been sent, each with the number of its first sending, or `KEPT` once the peer keeps it. */
  readonly #sent = new Map<Entry, number>();
  readonly #byFirstNumber = new Map<number, Entry>();
  /**
   * The buffers that came from the peer, by id, for as long as the peer has them too. Their memory exists anyway, and
   * keeping them saves mapping it afresh for each call.
   */
  readonly #kept = new Map<string, Entry>();
  #channel: MemoryChannel | undefined;
  #failure: { error: unknown } | undefined;
  #mappedBytes = 0;

  constructor(
    private readonly pipe: MemoryPipe | undefined,
    private readonly writer: Pick<MessageWriter, 'tell'>,
  ) {}

  /** Passes the buffer's memory to the peer, and returns the link that names it. */
  send(buffer: ArrayBuffer): [kind: number, id: number, note: string] {
    const entry = this.#table.entryOf(buffer);
    const number = this.#sent.get(entry) === KEPT ? KEPT : this.#pass(entry);
    return [Link.Buffer, number, `${entry.byteLength} ${entry.id}`];
  }

  receive(number: number, note: string): ArrayBuffer | DecodeFailure {
    const space = note.indexOf(' ');
    const id = note.slice(space + 1);
    try {
      const channel = this.#open();
      const known = this.#table.find(id);
      if (known) {
        channel.skip(number);
        return known;
      }
      if (number === KEPT) throw detachedError();
      const segment = this.#table.withRoom(() => channel.receive(number, Number(note.slice(0, space))));
      const entry = this.#table.add(id, segment, true);
      this.#kept.set(id, entry);
      this.writer.tell(Type.Kept, 0, 0, [number]);
      this.#mappedBytes += entry.byteLength;
      return entry.buffer as ArrayBuffer;
    } catch (error) {
      return new DecodeFailure(error);
    }
  }

  /** The size of the memory that has been new to this process, since this was last asked. */
  takeMappedBytes(): number {
    const bytes = this.#mappedBytes;
    this.#mappedBytes = 0;
    return bytes;
  }

  /** The peer keeps the buffer that was sent with this number. */
  kept(number: number): void {
    const entry = this.#byFirstNumber.get(number);
    this.#byFirstNumber.delete(number);
    if (entry) this.#sent.set(entry, KEPT);
  }

  /** A buffer that was sent has gone from this process. */
  forget(entry: Entry): void {
    this.#byFirstNumber.delete(this.#sent.get(entry) as number);
    this.#sent.delete(entry);
    this.writer.tell(Type.Unshare, 0, 0, [entry.id]);
  }

  /** A buffer has gone from the peer. */
  unshare(id: string): void {
    const entry = this.#kept.get(id);
    this.#kept.delete(id);
    if (entry) this.#table.letGo([entry]);
  }

  close(): void {
    this.#channel?.close();
    for (const entry of this.#sent.keys()) entry.peers.delete(this);
    this.#sent.clear();
    this.#byFirstNumber.clear();
    this.#table.letGo(this.#kept.values());
    this.#kept.clear();
  }

  #pass(entry: Entry): number {
    const channel = this.#open();
    const number = this.#table.withRoom(() => channel.send(entry.segment));
    if (this.#sent.has(entry)) return number;
    entry.peers.add(this);
    this.#sent.set(entry, number);
    this.#byFirstNumber.set(number, entry);
    return number;
  }

  #open(): MemoryChannel {
    if (this.#failure) throw this.#failure.error;
    if (!this.pipe)
      throw new ForklineError(
        'ERR_UNSUPPORTED',
        'This runtime cannot send a sharedBuffer(). Send a copy, or use Node.',
      );
    try {
      return (this.#channel ??= sharedMemory.channelOn(this.pipe));
    } catch (error) {
      // What the peer has sent would otherwise wait in the pipe, and keep its memory.
      this.pipe.close();
      this.#failure = { error };
      throw error;
    }
  }
}
