import type { Readable } from 'node:stream';
import { ForklineError, ignore } from '../errors.js';
import { callable, checkOptions, checkValue, milliseconds } from '../options.js';
import { Call, type Request } from '../rpc/call.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { proxyFor } from '../rpc/proxy.js';
import type { Untyped } from '../rpc/types.js';
import { type Cancel, deferred, onAbort } from '../time.js';
import { markHandle } from '../transport/serve.js';
import { EMPTY } from '../wire/parcel.js';
import { adopt, type Dependant, disown } from '../worker/family.js';
import type { Recipe } from '../worker/recipe.js';
import { POOL_SHUT_DOWN } from './crew.js';
import type { Hand } from './hand.js';
import { type MapOptions, mapOver } from './map.js';
import { type Policy, sizeRule } from './options.js';
import { Scheduler } from './scheduler.js';
import type { PoolStats } from './stats.js';
import type { Lease, Outcome } from './types.js';

/** The `Pool` that `pool` gives. Its members are described on that interface. */
export class PoolHandle {
  readonly object: Untyped;
  readonly #recipe: Recipe;
  readonly #policy: Policy;
  readonly #scheduler: Scheduler;
  readonly #dependant: Dependant;
  #unwatchSignal: Cancel = ignore;
  /** Reloads run one after another. */
  #reloading: Promise<unknown> = Promise.resolve();

  static async start(recipe: Recipe, policy: Policy, signal: AbortSignal | undefined): Promise<PoolHandle> {
    const pool = new PoolHandle(recipe, policy);
    const { crew } = pool.#scheduler;
    const aborted = deferred<never>();
    const unwatch = signal ? onAbort(signal, aborted.reject) : ignore;
    try {
      await Promise.race([aborted.promise, crew.open()]);
      signal?.throwIfAborted();
    } catch (error) {
      await pool.shutdown(signal?.aborted ? { grace: 0 } : {});
      throw error;
    } finally {
      unwatch();
    }
    adopt(pool.#dependant);
    if (signal) pool.#unwatchSignal = onAbort(signal, () => void pool.shutdown());
    crew.staff();
    return pool;
  }

  private constructor(recipe: Recipe, policy: Policy) {
    markHandle(this);
    this.#recipe = recipe;
    this.#policy = policy;
    this.#scheduler = new Scheduler(recipe, policy);
    this.object = proxyFor(this.#scheduler) as Untyped;
    const { hands } = this.#scheduler.crew;
    this.#dependant = {
      get busy() {
        return [...hands].some((hand) => hand.child.busy);
      },
      shutdown: () => this.shutdown(),
    };
  }

  get pids(): number[] {
    return this.#scheduler.crew.active.map((hand) => hand.child.pid);
  }

  get stdout(): Readable | undefined {
    return this.#recipe.output?.stdout;
  }

  get stderr(): Readable | undefined {
    return this.#recipe.output?.stderr;
  }

  map(
    method: string,
    items: Iterable<unknown> | AsyncIterable<unknown>,
    options?: MapOptions,
  ): AsyncGenerator<unknown, void> {
    const policy = this.#policy;
    const limits = {
      seats: () => policy.max * policy.concurrency,
      maxItems: policy.maxCalls,
    };
    return mapOver(this.#scheduler, limits, method, items, options);
  }

  async broadcast<R>(task: (object: Untyped) => R): Promise<Outcome<Awaited<R>>[]> {
    checkValue('The argument of broadcast()', task, callable);
    this.#requireOpen();
    const visit = async (hand: Hand): Promise<Outcome<Awaited<R>>> => {
      const { pid } = hand.child;
      const { object, end } = this.#viewOf(hand, 'broadcast');
      try {
        await hand.started;
        return { status: 'fulfilled', value: await task(object), pid };
      } catch (reason) {
        return { status: 'rejected', reason, pid };
      } finally {
        end();
      }
    };
    const hands = this.#scheduler.crew.active;
    for (const hand of hands) hand.pins++;
    return Promise.all(hands.map(visit));
  }

  async lease(): Promise<Lease> {
    const scheduler = this.#scheduler;
    const hand = (await new Call(Type.Ping, Member.self, EMPTY).start(scheduler)) as Hand;
    await hand.idle();
    const { object, end } = this.#viewOf(hand, 'lease');
    const dispose = () => {
      if (end()) scheduler.reinstate(hand);
    };
    return { object, pid: hand.child.pid, [Symbol.dispose]: dispose, [Symbol.asyncDispose]: async () => dispose() };
  }

  async room(): Promise<void> {
    this.#requireOpen();
    return this.#scheduler.room.enter();
  }

  drain(): Promise<void> {
    return this.#scheduler.drain();
  }

  async resize(size: number): Promise<void> {
    checkValue('The size given to resize()', size, sizeRule);
    this.#requireOpen();
    const { crew } = this.#scheduler;
    Object.assign(this.#policy, { min: size, max: size });
    const dismissed = this.#scheduler.resize(size);
    for (const hand of dismissed) hand.retire();
    crew.staff();
    const started = crew.active.map((hand) => hand.started.catch((error) => this.#failUnlessDismissed(hand, error)));
    await Promise.all([...started, ...dismissed.map(retirement)]);
  }

  reload(): Promise<void> {
    const reload = this.#reloading.then(() => this.#replaceAll());
    this.#reloading = reload.catch(ignore);
    return reload;
  }

  stats(): Required<PoolStats> {
    const { crew, waiting: queued, tally } = this.#scheduler;
    const { completed, failed, restarts, failedStarts, waitTime, runTime } = tally;
    const busy = crew.slots.filter(({ hand, running }) => running > 0 || hand?.leased || hand?.running).length;
    const workers = crew.slots.filter(({ hand, running }) => hand || running > 0).length;
    return {
      workers,
      busy,
      queued,
      completed,
      failed,
      restarts,
      failedStarts,
      waitTime: waitTime.summary(),
      runTime: runTime.summary(),
    };
  }

  async shutdown(options?: { grace?: number }): Promise<void> {
    const { grace = this.#recipe.settings.grace } = checkOptions('shutdown()', options, { grace: milliseconds });
    this.#unwatchSignal();
    this.#scheduler.close();
    await this.#scheduler.crew.close(grace);
    disown(this.#dependant);
    this.#recipe.output?.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  async #replaceAll(): Promise<void> {
    const { crew } = this.#scheduler;
    this.#requireOpen();
    crew.forgive();
    const old = crew.active;
    for (const hand of old) {
      // One that has gone meanwhile has a successor that started after this reload did.
      if (hand.slot.hand === hand) await crew.replace(hand.slot).finally(() => this.#requireOpen());
    }
    crew.staff();
    await Promise.all(old.map(retirement));
  }

  /** A proxy for one pinned worker. `end` unpins it, and returns whether it was the first to. */
  #viewOf(hand: Hand, what: string): { object: Untyped; end(): boolean } {
    let open = true;
    const send = (request: Request) => {
      if (open) return this.#scheduler.send(request, hand);
      request.reject(new ForklineError('ERR_RELEASED', `This ${what} has ended, so its object takes no more calls.`));
    };
    const route = hand.child.connection.peer;
    const end = () => {
      if (!open) return false;
      open = false;
      hand.pins--;
      hand.review();
      return true;
    };
    return {
      object: proxyFor({ label: route.label, receiver: route.receiver, schedules: true, route, send }) as Untyped,
      end,
    };
  }

  #failUnlessDismissed(hand: Hand, error: unknown): void {
    this.#requireOpen();
    const { slot } = hand;
    if (this.#scheduler.crew.slots.includes(slot) && slot.hand?.state !== 'ready') throw error;
  }

  #requireOpen(): void {
    if (this.#scheduler.closed) throw POOL_SHUT_DOWN(Member.self);
  }
}

/** Resolves when a worker has ended, or has finished its calls and is only kept by a reference, a stream or a lease. */
async function retirement(hand: Hand): Promise<void> {
  await hand.idle();
  if (hand.state === 'gone') await hand.ended;
}
