// What Node would wait for before it exits, less the timers and handles that a program has simply left open.
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { Socket } from 'node:net';
import { IS_BUN, IS_DENO } from '../runtime.js';

interface Resource {
  _destroyed?: boolean;
  _handle?: { reading?: boolean };
  /** The chunk that a zlib handle is working on. */
  buffer?: unknown;
  hasRef?(): boolean;
}

/** The handles that hold the event loop. A socket does that only while it reads. */
function handles(): Resource[] {
  const all: Resource[] = Reflect.get(process, '_getActiveHandles')?.() ?? [];
  return all.filter((handle) => !(handle instanceof Socket) || (handle as Resource)._handle?.reading);
}

/** Follows the work that the tasks given to `run` start, directly or not. */
export class StartedWork {
  readonly #isOurs = new AsyncLocalStorage<boolean>();
  readonly #before = new Set(handles());
  readonly #ofOthers = new WeakSet<object>();
  readonly #timers = new Set<Resource>();
  readonly #compressors = new Set<Resource>();
  /** Bun and Deno have no async hooks. */
  readonly #hook =
    IS_BUN || IS_DENO ? undefined : createHook({ init: (_id, type, _cause, made) => this.#note(type, made) }).enable();

  run<T>(task: () => T): T {
    return this.#isOurs.run(true, task);
  }

  /** A handle that was idle and is in use again counts too, as a kept-alive HTTP connection does. */
  get isPending(): boolean {
    for (const timer of this.#timers) if (timer._destroyed) this.#timers.delete(timer);
    return (
      [...this.#timers].some((timer) => timer.hasRef?.()) ||
      [...this.#compressors].some(({ buffer }) => buffer) ||
      handles().some((handle) => !this.#before.has(handle) && !this.#ofOthers.has(handle._handle ?? handle))
    );
  }

  close(): void {
    this.#hook?.disable();
  }

  #note(type: string, resource: object): void {
    if (type === 'PROMISE') return;
    if (!this.#isOurs.getStore()) this.#ofOthers.add(resource);
    else if (type === 'Timeout' || type === 'Immediate') this.#timers.add(resource);
    else if (type === 'ZLIB') this.#compressors.add(resource);
  }
}
