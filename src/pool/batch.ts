import type { AsyncResource } from 'node:async_hooks';
import { ForklineError, messageOf } from '../base/errors.js';
import type { BatchReply } from '../rpc/calls/batch.js';
import type { CallOptions, Request } from '../rpc/calls/call.js';
import { currentContext, currentTokens, type Tokens } from '../rpc/context.js';
import type { Member } from '../rpc/member.js';
import { type Op, Type } from '../rpc/messages.js';
import type { Items } from '../wire/items.js';
import type { Parcel } from '../wire/parcel.js';
import { defineField } from '../wire/values/nodes.js';

/** Some items on their way to a worker. */
export class Batch implements Request {
  readonly op: Op = Type.Each;
  readonly parcel: Parcel;
  readonly tokens: Tokens = currentTokens();
  readonly context: AsyncResource = currentContext();
  settled = false;
  onCancel: (() => void) | undefined;
  onAwait: (() => void) | undefined;

  constructor(
    readonly member: Member,
    readonly options: CallOptions,
    readonly stores: Parcel | undefined,
    readonly first: number,
    readonly items: Items,
    private readonly done: (batch: Batch, reply: BatchReply | undefined, error?: unknown) => void,
  ) {
    // The parcel is kept, because the items that a worker does not finish are sent again.
    this.parcel = { ...items.toParcel(), kept: true };
  }

  resolve(reply: unknown): void {
    if (!this.settled) this.done(this, reply as BatchReply);
    this.settled = true;
  }

  reject(error: unknown): void {
    if (!this.settled) this.done(this, undefined, error);
    this.settled = true;
  }

  lose(error: unknown): void {
    this.reject(error);
  }
}

/** Gives an error the `index` of its item. When a whole batch fails, `index` is that of the batch's first item. */
export function nameItem(thrown: unknown, index: number, count: number): Error {
  const which = count === 1 ? `item ${index}` : `items ${index} to ${index + count - 1}`;
  const isOwn = thrown instanceof Error && Object.isExtensible(thrown) && !Object.hasOwn(thrown, 'index');
  const error = isOwn ? thrown : new Error(`${messageOf(thrown)} (${which})`, { cause: thrown });
  defineField(error, 'index', index);
  if (error instanceof ForklineError) error.message += ` This was ${which} of map().`;
  defineField(error, 'stack', `${error.stack}\n    at map (${which})`, false);
  return error;
}
