import { ForklineError, protocolError } from '../../errors.js';
import { after } from '../../time.js';
import type { Frame } from '../../wire/frame.js';
import { DecodeFailure } from '../../wire/refusal.js';
import type { Activity } from '../activity.js';
import type { Member } from '../member.js';
import { NAME_SLOTS, Type } from '../messages.js';
import type { Reader } from '../reader.js';
import type { Reason } from '../reason.js';
import type { Sender } from '../sender.js';
import type { Call, Request } from './call.js';
import { watched } from './watched.js';

/** Marks the slot of a call that its caller gave up on. The id stays taken until the reply comes. */
const ABANDONED = Symbol('abandoned');
/** Most callbacks are answered sooner than this, and the peer need not hear that they were awaited. */
const REPORT_AFTER_MS = 2;

/** The calls that this end has made and the peer has not yet answered. */
export class Outbox {
  /** The megabytes of heap that the peer last reported on a reply. */
  gauge = 0;
  /** Whether the peer is told which of its calls something here waits for. A pool needs that of its workers. */
  reportsWaits = false;
  readonly #awaited = new Set<unknown>();
  #slots: (Request | typeof ABANDONED | undefined)[] = [];
  #free: number[] = [];
  readonly #names = new Map<string, number>();
  #lastMember: Member | undefined;
  #lastSlot = 0;

  constructor(
    private readonly sender: Sender,
    private readonly reader: Reader,
    private readonly activity: Activity,
    private readonly maxCalls: number,
  ) {}

  get size(): number {
    return this.#slots.length - this.#free.length;
  }

  send(target: number, request: Request): void {
    const { sender, maxCalls } = this;
    if (sender.reason) return request.reject(sender.reason(request.member));
    const free = this.#free;
    const id = free.length > 0 ? (free[free.length - 1] as number) : this.#slots.length;
    try {
      if (this.size >= maxCalls && request.op !== Type.Ping) throw tooManyCalls(maxCalls, request.member);
      sender.send(request.op, this.#slotOf(request.member), id, target, request.parcel, request);
    } catch (error) {
      return request.reject(error);
    }
    free.pop();
    request.sent?.();
    this.#slots[id] = request;
    this.activity.hold(1);
    if (request.options) request.onCancel = () => this.#abandon(id, request);
  }

  watch(call: Call): Promise<unknown> {
    if (!this.reportsWaits) return call.promise;
    return watched(call.promise, () => {
      if (call.settled || this.#awaited.has(call) || this.#awaited.add(call).size > 1) return;
      after(REPORT_AFTER_MS, () => {
        for (const [id, request] of this.#slots.entries()) {
          if (this.#awaited.has(request)) this.sender.tell(Type.Await, id);
        }
        this.#awaited.clear();
      });
    });
  }

  settle(frame: Frame): void {
    const { reader } = this;
    const request = this.#slots[frame.id];
    if (!request) throw protocolError('a reply to no call');
    const isBatch = frame.type === Type.Return && request !== ABANDONED && request.op === Type.Each;
    const scope = request === ABANDONED ? undefined : request.scope;
    const value = isBatch ? reader.values(frame, scope) : reader.value(frame, scope);
    if (frame.target > 0) this.gauge = frame.target;
    this.#slots[frame.id] = undefined;
    if (this.#free.push(frame.id) === this.#slots.length && this.#slots.length > NAME_SLOTS) this.#shrink();

    const unwanted = request === ABANDONED || request.settled || value instanceof DecodeFailure;
    reader.conclude(!unwanted);
    if (request === ABANDONED) return;
    if (value instanceof DecodeFailure) request.reject(value.error);
    else if (frame.type === Type.Return) request.resolve(value);
    else request.reject(value);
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
    this.sender.tell(Type.Abandon, id);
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
    this.sender.note(Type.Name, slot, 0, [key]);
    return slot;
  }
}

export const MAX_NAME_LENGTH = 2048;

export function tooManyCalls(limit: number, { name }: Member): ForklineError {
  const message = `${limit} calls are already under way on this connection. Await some first, or raise maxCalls.`;
  return new ForklineError('ERR_LIMIT', message, { method: name });
}
