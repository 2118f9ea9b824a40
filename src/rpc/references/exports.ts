import type { AsyncResource } from 'node:async_hooks';
import { isSameContext } from '../../platform/node/async-stores.js';
import type { Served } from '../calls/service.js';
import { CONTROL_ID, ROOT_ID } from '../messages.js';
import type { Ids } from './ids.js';

/** Something of ours that the peer holds a reference to. */
export interface Exported {
  readonly value: unknown;
  /** The served object returned this value, so calls on it count as calls on the service and take its lock. */
  locked: boolean;
  /** The async context in which a callback was first passed. It runs there, unless its call has a token. */
  context: AsyncResource | undefined;
}

interface Entry extends Exported {
  readonly id: number;
  /** How often the value has been sent and not released. Counting makes it safe for a release to race a new send. */
  count: number;
}

/** The objects and functions that this end has lent to the peer. */
export class Exports {
  readonly #byId = new Map<number, Entry>();
  readonly #byValue = new Map<unknown, Entry>();
  #root: Exported | undefined;

  constructor(
    private readonly served: Served,
    private readonly ids: Ids,
  ) {}

  get size(): number {
    return this.#byId.size;
  }

  find(id: number): Exported | undefined {
    const { service, control } = this.served;
    if (id === CONTROL_ID) return control && { value: control, locked: false, context: undefined };
    if (id !== ROOT_ID) return this.#byId.get(id);
    this.#root ??= service && { value: service.root, locked: true, context: undefined };
    return this.#root;
  }

  has(value: object): boolean {
    return this.#byValue.has(value) || value === this.served.service?.root;
  }

  isLentElsewhere(value: object, context: AsyncResource): boolean {
    const first = this.#byValue.get(value)?.context;
    return first !== undefined && !isSameContext(first, context);
  }

  /** Returns the id under which the peer knows the value. */
  lend(value: object, inResult: boolean, context: AsyncResource): number {
    const { service } = this.served;
    if (value === service?.root) return ROOT_ID;
    let entry = this.#byValue.get(value);
    if (!entry) {
      entry = { id: this.ids.next(), value, count: 0, locked: false, context: undefined };
      this.#byId.set(entry.id, entry);
      this.#byValue.set(value, entry);
    }
    entry.count++;
    if (service && inResult) entry.locked = true;
    else entry.context ??= context;
    return entry.id;
  }

  release(id: number, count: number): void {
    const entry = this.#byId.get(id);
    if (!entry) return;
    entry.count -= count;
    if (entry.count > 0) return;
    this.#byId.delete(id);
    this.#byValue.delete(entry.value);
  }

  close(): void {
    this.#byId.clear();
    this.#byValue.clear();
  }
}
