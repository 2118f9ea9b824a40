import type { AsyncResource } from 'node:async_hooks';
import { outline } from '../errors.js';
import type { Mode } from '../wire/encoder.js';
import { bytesIn, type Parcel, type Receiver, wrapValue } from '../wire/parcel.js';
import type { Activity } from './activity.js';
import type { Request } from './calls/call.js';
import type { Scopes } from './calls/scopes.js';
import type { Channel } from './channel.js';
import { currentScope } from './context.js';
import { Type } from './messages.js';
import type { Reason } from './reason.js';

/** Enters a message's links in the tables. */
export interface Lender {
  /** Throws, having lent none, if one cannot go. Returns whether one has been lent from another context too. */
  lend(links: readonly object[], inResult: boolean, scope: AsyncResource): boolean;
  /** Their message has been written. */
  sent(): void;
  /** Their message has nobody to go to. */
  discard(links: readonly object[], scope: AsyncResource | undefined): void;
}

/** Sends whole messages: a parcel, with its links and tokens before it. */
export class Sender {
  /** Set once the connection has closed. */
  reason: Reason | undefined;
  readonly receiver: Receiver;

  constructor(
    private readonly channel: Channel,
    private readonly lender: Lender,
    private readonly scopes: Scopes,
    private readonly activity: Activity,
  ) {
    this.receiver = channel;
  }

  get congested(): boolean {
    return this.channel.congested;
  }

  allowUnread(multiple: number): void {
    this.channel.unreadMultiple = multiple;
  }

  /** Returns about the message's size. If it cannot be sent this throws, with nothing written and nothing lent. */
  send(type: number, member: number, id: number, target: number, parcel: Parcel, request?: Request): number {
    if (this.reason) {
      this.lender.discard(parcel.links, request?.scope);
      return 0;
    }
    const body = this.channel.measure(parcel);
    let tokens = request?.tokens;
    if (parcel.links.length > 0) {
      const scope = request?.scope ?? currentScope();
      const isShared = this.lender.lend(parcel.links, type === Type.Return || type === Type.Item, scope);
      if (isShared && request) tokens = this.scopes.add(scope, tokens, this.activity.waiting);
    }
    if (tokens) this.channel.note(Type.Context, 0, 0, tokens);
    this.channel.post(type, member, id, target, parcel, body);
    if (parcel.links.length > 0) this.lender.sent();
    return body ? body.length + bytesIn(parcel.blobs) : parcel.size;
  }

  /** Sends something that was thrown. It always arrives, if need be as less than it was. */
  sendThrown(type: number, id: number, thrown: unknown, mode: Mode = 'result'): void {
    try {
      this.send(type, 0, id, 0, wrapValue(thrown, this.channel, mode, 'the thrown value'));
    } catch (problem) {
      const error = outline(thrown instanceof Error ? thrown : problem);
      const receiver = { limit: Infinity, trusted: false, stacks: this.channel.stacks };
      this.send(type, 0, id, 0, wrapValue(error, receiver, 'copy', 'the error'));
    }
  }

  /** Adds one of the library's own frames, which leaves with the next write. */
  note(type: number, id: number, target: number, scalars: readonly unknown[]): void {
    this.channel.note(type, id, target, scalars);
  }

  /** Sends a change to the tables that nobody waits for. */
  tell(type: number, id: number, count = 0): void {
    if (this.reason) return;
    this.channel.note(type, id, count);
    this.channel.writer.flushSoon();
    this.activity.changed();
  }

  flush(): void {
    this.channel.writer.flush();
  }
}
