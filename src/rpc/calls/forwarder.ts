import type { Receiver } from '../../wire/parcel.js';
import type { Reason } from '../reason.js';
import type { Request, Target, Waiter } from './call.js';
import type { Traits } from './traits.js';

/** A target that forwards calls to a route, which can connect and disconnect. Without a route, calls wait in order. */
export class Forwarder implements Target {
  route: Target | undefined;
  address: string | undefined;
  quiet = false;
  /** The worker that owns this forwarder sets `isOwnChild`, `traits` and `waiter`. */
  traits: Traits | undefined;
  isOwnChild = false;
  waiter: (() => Waiter) | undefined;
  readonly #waiting = new Set<Request>();
  #reason: Reason | undefined;

  constructor(
    public label: string,
    /** Used while there is no route, so every possible route must accept what is serialized for it. */
    private readonly anyReceiver: Receiver,
    /** Runs when the first call starts to wait and when the last one stops. */
    private readonly onWaiting: () => void,
  ) {}

  get receiver(): Receiver {
    return this.route?.receiver ?? this.anyReceiver;
  }

  get waiting(): boolean {
    return this.#waiting.size > 0;
  }

  get closed(): boolean {
    return this.#reason !== undefined;
  }

  send(request: Request): void {
    if (this.#reason) return request.reject(this.#reason(request.member));
    if (this.route) return this.route.send(request);
    request.onCancel = () => {
      if (this.#waiting.delete(request) && !this.waiting) this.onWaiting();
    };
    if (this.#waiting.add(request).size === 1) this.onWaiting();
  }

  connect(route: Target): void {
    this.route = route;
    for (const request of this.#take()) route.send(request);
  }

  disconnect(): void {
    this.route = undefined;
  }

  /** Rejects the calls that are waiting. */
  fail(reason: Reason): void {
    for (const request of this.#take()) request.reject(reason(request.member));
  }

  /** Rejects the calls that are waiting, and all that come later. The first reason stays. */
  close(reason: Reason): void {
    this.#reason ??= reason;
    this.fail(this.#reason);
  }

  #take(): Request[] {
    const requests = [...this.#waiting];
    this.#waiting.clear();
    if (requests.length > 0) this.onWaiting();
    return requests;
  }
}
