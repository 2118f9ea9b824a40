/** An entry in a `CallQueue`. Only the queue may change `previous` and `next`. */
export interface Waiter<Self> {
  readonly priority: number;
  /** Its place in the order of arrival. */
  readonly number: number;
  previous: Self | undefined;
  next: Self | undefined;
}

interface Lane<T> {
  first: T | undefined;
  last: T | undefined;
}

/** Waiters by priority, then by arrival. No operation depends on how many are waiting, only on how many priorities. */
export class CallQueue<T extends Waiter<T>> {
  size = 0;
  readonly #lanes = new Map<number, Lane<T>>();
  /** A binary heap of the lanes' priorities, highest on top. */
  readonly #heap: number[] = [];

  /** With `ahead`, a requeued waiter goes before the waiters of the same priority that arrived after it. */
  add(waiter: T, ahead = false): void {
    const lane = this.#laneFor(waiter.priority);
    let next = ahead ? lane.first : undefined;
    while (next && next.number < waiter.number) next = next.next;
    waiter.previous = next ? next.previous : lane.last;
    waiter.next = next;
    if (waiter.previous) waiter.previous.next = waiter;
    else lane.first = waiter;
    if (waiter.next) waiter.next.previous = waiter;
    else lane.last = waiter;
    this.size++;
  }

  remove(waiter: T): void {
    const lane = this.#lanes.get(waiter.priority) as Lane<T>;
    if (waiter.previous) waiter.previous.next = waiter.next;
    else lane.first = waiter.next;
    if (waiter.next) waiter.next.previous = waiter.previous;
    else lane.last = waiter.previous;
    waiter.previous = undefined;
    waiter.next = undefined;
    if (--this.size > 0 || this.#heap.length === 1) return;
    this.#lanes.clear();
    this.#heap.length = 0;
  }

  peek(): T | undefined {
    while (this.size > 0) {
      const priority = this.#heap[0] as number;
      const first = this.#lanes.get(priority)?.first;
      if (first) return first;
      this.#lanes.delete(priority);
      this.#dropTop();
    }
    return undefined;
  }

  #laneFor(priority: number): Lane<T> {
    let lane = this.#lanes.get(priority);
    if (lane) return lane;
    lane = { first: undefined, last: undefined };
    this.#lanes.set(priority, lane);
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && (heap[(at - 1) >> 1] as number) < priority; at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1] as number;
    heap[at] = priority;
    return lane;
  }

  #dropTop(): void {
    const heap = this.#heap;
    const moved = heap.pop() as number;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if ((heap[child + 1] ?? -Infinity) > (heap[child] as number)) child++;
      if ((heap[child] as number) <= moved) break;
      heap[at] = heap[child] as number;
      at = child;
    }
    if (heap.length > 0) heap[at] = moved;
  }
}
