// Within one process, no event can fire between `watch(folder)` and the `on` after it. To match that, a child that has
// just returned an emitter pauses its event loop, and keeps answering sync calls, until its parent's code has finished.
import { types } from 'node:util';
import { now, queueMicrotask, sleepSync } from '../../base/time.js';
import { currentContext, inContext } from '../context.js';
import type { MessageWriter } from '../message-writer.js';
import { Type } from '../messages.js';
import { stubOf } from '../proxy.js';
import type { Blocker } from './blocker.js';
import type { Postponed } from './postponed.js';

/** The longest that a child keeps its events back, for a parent that is still adding its listeners. */
const HOLD_MS = 250;
const PAUSE_MS = 0.02;

export class EventHold {
  /** The time until which the event loop is paused, or 0. */
  #until = 0;
  #isDue = false;
  /** Calls answered during the hold must not inherit the async context of the call that returned the emitter. */
  readonly #context = currentContext();

  constructor(
    private readonly writer: Pick<MessageWriter, 'tell'>,
    private readonly blocker: Pick<Blocker, 'step' | 'isAwaited'>,
    private readonly postponed: Pick<Postponed, 'isActive'>,
  ) {}

  /** The result of a sync call held these objects by reference. */
  gave(objects: readonly object[]): void {
    if (this.#isDue || this.#until > 0 || !objects.some(isEmitter)) return;
    this.#isDue = true;
    // Needed for a call that was async or postponed. After any other call, the router triggers `holdIfDue` at once.
    queueMicrotask(() => inContext(this.#context, () => this.holdIfDue()));
  }

  holdIfDue(): void {
    if (!this.#isDue || this.postponed.isActive) return;
    this.#isDue = false;
    // A parent that is blocked on an async call needs the loop to turn.
    if (this.blocker.isAwaited) return;
    const until = (this.#until = now() + HOLD_MS);
    this.writer.tell(Type.Hold, 0);
    for (let step = 'moved'; step !== 'ended' && this.#until === until && now() < until; ) {
      step = this.blocker.step(false);
      if (step === 'still') sleepSync(PAUSE_MS);
    }
    this.#until = 0;
  }

  release(): void {
    this.#until = 0;
    this.#isDue = false;
  }
}

/** Duck-typed, since many libraries have their own emitter class. It runs no getter and no proxy trap. */
function isEmitter(object: object): boolean {
  if (stubOf(object)) return false;
  for (let link = object; link && !types.isProxy(link); link = Object.getPrototypeOf(link)) {
    if (Object.hasOwn(link, 'on') || Object.hasOwn(link, 'addEventListener')) return true;
  }
  return false;
}
