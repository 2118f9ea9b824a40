import type { AsyncResource } from 'node:async_hooks';
import { outline } from '../base/errors.js';
import { bodyOf } from '../wire/frames/body.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frames/frame.js';
import { bytesIn, type Parcel, type Receiver, wrapArguments, wrapValue } from '../wire/parcel.js';
import type { Mode, Terms } from '../wire/values/terms.js';
import type { Activity } from './activity.js';
import type { Manner, Request } from './calls/call.js';
import type { Contexts } from './calls/contexts.js';
import { currentContext } from './context.js';
import type { FrameStream } from './frame-stream.js';
import { CODE_SLOTS, FIRST_CODE_SLOT, Flag, Type } from './messages.js';
import type { Reason } from './reason.js';

/** Enters a message's links in the tables. */
export interface Lender {
  /**
   * Returns whether any link was first lent from another async context. If one cannot be sent, throws and lends none.
   */
  lend(links: readonly object[], inResult: boolean, context: AsyncResource, terms: Terms | undefined): boolean;
  /** Called when the message with the links has been written. */
  sent(): void;
  /** Called when the message with the links cannot be sent, because the connection has closed. */
  discard(links: readonly object[], context: AsyncResource | undefined): void;
}

/** Sends whole messages: a parcel, with its links and tokens before it. */
export class MessageWriter {
  /** Set once the connection has closed. */
  reason: Reason | undefined;
  readonly receiver: Receiver;
  /** How many sync callbacks are running here. The peer is blocked on each of them. */
  nesting = 0;
  /** The slot number of each function source that has been sent to the peer. */
  #codeSlots: Map<string, number> | undefined;

  constructor(
    private readonly frames: FrameStream,
    private readonly lender: Lender,
    private readonly contexts: Contexts,
    private readonly activity: Activity,
  ) {
    this.receiver = frames;
  }

  get congested(): boolean {
    return this.frames.congested;
  }

  allowUnread(multiple: number): void {
    this.frames.unreadMultiple = multiple;
  }

  /** Returns the message's approximate size. If it cannot be sent, throws with nothing written and nothing lent. */
  send(
    type: number,
    member: number,
    id: number,
    target: number,
    parcel: Parcel,
    request?: Request,
    terms: Terms | undefined = request?.manner,
  ): number {
    if (this.reason) {
      this.lender.discard(parcel.links, request?.context);
      return 0;
    }
    const body = this.frames.measure(parcel);
    const stores = request?.stores;
    const storesBody = stores && this.frames.measure(stores);
    let tokens = request?.tokens;
    const manner = request?.manner;
    const operation = manner?.operation ?? 0;
    const slot = typeof operation === 'string' ? this.#slotOf(operation) : operation;
    if (parcel.links.length > 0) {
      const context = request?.context ?? currentContext();
      const isShared = this.lender.lend(parcel.links, type === Type.Return || type === Type.Item, context, terms);
      if (isShared && request) tokens = this.contexts.add(context, tokens, this.activity.waiting);
    }
    const flags = (manner ? flagsOf(manner) : 0) | (request && this.nesting > 0 ? Flag.Nested : 0);
    if (tokens || flags || slot) this.frames.note(Type.Context, slot, flags, tokens);
    if (stores) this.frames.put(Type.Stores, 0, 0, 0, stores, storesBody);
    this.frames.post(type, member, id, target, parcel, body);
    if (parcel.links.length > 0) this.lender.sent();
    return body ? body.length + bytesIn(parcel.blobs) : parcel.size;
  }

  /** Sends a thrown value. If the value cannot be sent, a simplified error is sent in its place. */
  sendThrown(type: number, id: number, thrown: unknown, mode: Mode = 'result'): void {
    try {
      this.send(type, 0, id, 0, wrapValue(thrown, this.frames, mode, 'the thrown value'));
    } catch (problem) {
      const error = outline(thrown instanceof Error ? thrown : problem);
      const receiver = { limit: Infinity, readsTape: false, stacks: this.frames.stacks };
      this.send(type, 0, id, 0, wrapValue(error, receiver, 'copy', 'the error'));
    }
  }

  /** Buffers one of the library's own frames, to be sent with the next write. */
  note(type: number, id: number, target: number, scalars: readonly unknown[]): void {
    this.frames.note(type, id, target, scalars);
  }

  /** The same, for a frame whose body is plain bytes. */
  bytes(type: number, id: number, body: Uint8Array): void {
    this.frames.writer.bytes(type, 0, 0, id, 0, body);
  }

  /** Sends a frame that needs no reply, such as a change to the tables. It is flushed soon, not at once. */
  tell(type: number, id: number, count = 0, scalars?: readonly unknown[]): void {
    if (this.reason) return;
    this.frames.note(type, id, count, scalars);
    this.frames.writer.flushSoon();
    this.activity.changed();
  }

  flush(): void {
    this.frames.writer.flush();
  }

  /** A function's text is sent once, and a number stands for it after that. */
  #slotOf(code: string): number {
    const slots = (this.#codeSlots ??= new Map());
    const known = slots.get(code);
    if (known !== undefined) return known;
    if (slots.size === CODE_SLOTS) slots.clear();
    const slot = FIRST_CODE_SLOT + slots.size;
    // With its source map, the function's text may exceed the limit that the user has set for values.
    const parcel = wrapArguments([code], { limit: LOCAL_MESSAGE_BYTES, readsTape: true });
    this.frames.post(Type.Code, 0, slot, 0, parcel, bodyOf(parcel));
    slots.set(code, slot);
    return slot;
  }
}

function flagsOf({ copies, syncLinks }: Manner): number {
  return (copies === undefined ? 0 : copies ? Flag.Copies : Flag.NoCopies) | (syncLinks ? Flag.Sync : 0);
}
