import { ForklineError, protocolError } from '../../base/errors.js';
import { after } from '../../base/time.js';
import type { Frame } from '../../wire/frames/frame.js';
import { NONE } from '../../wire/values/nodes.js';
import { DecodeFailure } from '../../wire/values/refusal.js';
import type { Activity } from '../activity.js';
import type { Member } from '../member.js';
import { closeHandles, deliverHandles, type MessageReader, type Releasable } from '../message-reader.js';
import type { MessageWriter } from '../message-writer.js';
import { NAME_SLOTS, Type } from '../messages.js';
import type { Reason } from '../reason.js';
import type { Postponed } from '../sync/postponed.js';
import type { Request, Watchable } from './call.js';
import { callbackPromise } from './callback-promise.js';
import { MAX_NAME_LENGTH } from './definitions.js';

/** Marks the slot of a call that its caller gave up on. The id stays taken until the reply comes. */
const ABANDONED = Symbol('abandoned');
/** The delay before the peer is told that a callback is awaited. Most callbacks return sooner and need no report. */
const REPORT_AFTER_MS = 2;

interface Options {
  maxCalls: number;
  /** At an end that serves, whose calls are callbacks: runs a task once none of the peer's calls is under way. */
  whenIdle: ((task: () => void) => void) | undefined;
  /** Whether to tell the peer which calls to it are being awaited here. A pool and a blocked parent need to know. */
  reportsWaits: boolean;
}

/** The calls that this end has made and the peer has not yet answered. */
export class OutgoingCalls {
  /** Whether a reply has said that the peer is due to be replaced. */
  isPeerDue = false;
  readonly #awaited = new Set<unknown>();
  #slots: (Request | typeof ABANDONED | undefined)[] = [];
  #free: number[] = [];
  readonly #names = new Map<string, number>();
  #lastMember: Member | undefined;
  #lastSlot = 0;

  constructor(
    private readonly writer: MessageWriter,
    private readonly reader: MessageReader,
    private readonly activity: Activity,
    private readonly postponed: Postponed,
    private readonly options: Options,
  ) {}

  get size(): number {
    return this.#slots.length - this.#free.length;
  }

  get requests(): Request[] {
    return this.#slots.filter((slot) => typeof slot === 'object');
  }

  send(target: number, request: Request): void {
    const { writer } = this;
    const { maxCalls } = this.options;
    if (writer.reason) return request.reject(writer.reason(request.member));
    const free = this.#free;
    const id = free.length > 0 ? (free[free.length - 1] as number) : this.#slots.length;
    try {
      if (this.size >= maxCalls && request.op !== Type.Ping) throw tooManyCalls(maxCalls, request.member);
      writer.send(request.op, this.#slotOf(request.member), id, target, request.parcel, request);
    } catch (error) {
      return request.reject(error);
    }
    free.pop();
    request.sent?.();
    this.#slots[id] = request;
    this.activity.hold(1);
    if (request.options) request.onCancel = () => this.#abandon(id, request);
  }

  /** Gives the promise that the caller gets. `isRefused` says that the call could not be sent. */
  watch(call: Watchable, isRefused: boolean = call.settled, request: unknown = call): Promise<unknown> {
    const { whenIdle, reportsWaits } = this.options;
    if (!whenIdle) return call.promise;
    const onWait = () => {
      if (!reportsWaits || call.settled || this.#awaited.has(request) || this.#awaited.add(request).size > 1) return;
      after(REPORT_AFTER_MS, () => {
        for (const [id, pending] of this.#slots.entries()) {
          if (this.#awaited.has(pending)) this.writer.tell(Type.Await, id);
        }
        this.#awaited.clear();
      });
    };
    return callbackPromise(call.promise, { onWait, whenIdle, isRefused: isRefused && !this.writer.reason });
  }

  settle(frame: Frame): void {
    const { reader } = this;
    const request = this.#slots[frame.id];
    if (!request) throw protocolError('a reply to no call');
    const isBatch = frame.type === Type.Return && request !== ABANDONED && request.op === Type.Each;
    const context = request === ABANDONED ? undefined : request.context;
    const originals = request === ABANDONED ? NONE : request.parcel.objects;
    const value = isBatch ? reader.values(frame, context) : reader.value(frame, context, originals && { originals });
    if (frame.target > 0) this.isPeerDue = true;
    this.#slots[frame.id] = undefined;
    if (this.#free.push(frame.id) === this.#slots.length && this.#slots.length > NAME_SLOTS) this.#shrink();

    const unwanted = request === ABANDONED || request.settled || value instanceof DecodeFailure;
    const fresh = reader.conclude(!unwanted, request === ABANDONED ? undefined : request.member);
    if (request === ABANDONED) return;
    const failed = frame.type !== Type.Return;
    if (fresh.length > 0 && !unwanted && !failed) request.received?.(fresh);
    if (this.postponed.isActive && !request.blocks)
      this.postponed.add(() => this.#conclude(request, failed, value, unwanted ? NONE : fresh));
    else this.#conclude(request, failed, value, unwanted ? NONE : fresh);
  }

  /** A sync callback has returned a promise, so its caller stops blocking and gets a promise too. */
  promised(id: number): void {
    const request = this.#slots[id];
    if (request !== ABANDONED) request?.promised?.((call) => this.watch(call, false, request));
  }

  #conclude(request: Request, failed: boolean, decoded: unknown, fresh: readonly Releasable[]): void {
    if (fresh.length > 0 && request.settled) closeHandles(fresh);
    const value = (fresh.length > 0 && !request.settled && deliverHandles(fresh)) || decoded;
    if (value instanceof DecodeFailure) request.reject(value.error);
    else if (failed) request.reject(value);
    else request.resolve(value);
    this.activity.hold(-1);
  }

  close(reason: Reason): void {
    const requests = this.#slots;
    this.#shrink();
    for (const request of requests) {
      if (!request || request === ABANDONED) continue;
      request.lose(reason(request.member));
      this.activity.hold(-1);
    }
  }

  #abandon(id: number, request: Request): void {
    if (this.#slots[id] !== request) return;
    this.#slots[id] = ABANDONED;
    this.writer.tell(Type.Abandon, id);
    this.activity.hold(-1);
  }

  #shrink(): void {
    this.#slots = [];
    this.#free = [];
  }

  /** A member's name is sent once, and a number stands for it after that. */
  #slotOf(member: Member): number {
    if (member === this.#lastMember) return this.#lastSlot;
    const { key } = member;
    const known = this.#names.get(key);
    if (known !== undefined) {
      this.#lastMember = member;
      return (this.#lastSlot = known);
    }
    if (key.length > MAX_NAME_LENGTH) {
      throw new ForklineError(
        'ERR_LIMIT',
        `A member's path can have ${MAX_NAME_LENGTH} characters. Pass a long key to a method.`,
      );
    }
    const slot = this.#names.size + 1 < NAME_SLOTS ? this.#names.size + 1 : 0;
    if (slot > 0) this.#names.set(key, slot);
    this.writer.note(Type.Name, slot, 0, [key]);
    return slot;
  }
}

export function tooManyCalls(limit: number, { name }: Member): ForklineError {
  const message = `${limit} calls are already under way on this connection. Await some first, or raise maxCalls.`;
  return new ForklineError('ERR_LIMIT', message, { method: name });
}
