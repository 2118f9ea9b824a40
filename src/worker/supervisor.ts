import type { Readable } from 'node:stream';
import { ignore } from '../errors.js';
import { checkOptions, milliseconds } from '../options.js';
import { proxyFor } from '../rpc/proxy.js';
import { Switchboard } from '../rpc/switchboard.js';
import type { Untyped } from '../rpc/types.js';
import { type Cancel, deferred, onAbort } from '../time.js';
import { enterAddress, workerAddress } from '../transport/directory.js';
import { Child, uriOf } from './child.js';
import { adopt, disown } from './family.js';
import type { ExitStatus } from './options.js';
import type { Recipe } from './recipe.js';
import { placeSocket, type SocketPlace } from './socket.js';
import { SHUT_DOWN, type Worker } from './worker.js';

/** The `Worker` that `spawn` gives: one proxy and one socket, and the child behind them. */
export class Supervisor implements Worker {
  readonly #switchboard = new Switchboard('worker', ignore);
  readonly object: Untyped = proxyFor(this.#switchboard) as Untyped;
  readonly #recipe: Recipe;
  readonly #over = deferred<ExitStatus>();
  readonly #dependant: { readonly busy: boolean; shutdown(): Promise<unknown> };
  #child: Child;
  #place: SocketPlace | undefined;
  #status: ExitStatus | undefined;
  #isShutdown = false;
  #unwatchSignal: Cancel = ignore;

  static async start(recipe: Recipe, signal: AbortSignal | undefined): Promise<Supervisor> {
    const worker = new Supervisor(recipe);
    await worker.#begin(signal);
    return worker;
  }

  private constructor(recipe: Recipe) {
    this.#recipe = recipe;
    this.#child = new Child(recipe, { root: this.object });
    const isBusy = () => this.#child.busy;
    this.#dependant = {
      get busy() {
        return isBusy();
      },
      shutdown: () => this.shutdown(),
    };
  }

  get pid(): number {
    return this.#child.pid;
  }

  get psname(): string {
    return this.#child.psname;
  }

  get socket(): string {
    return this.#place?.path ?? '';
  }

  get uri(): string {
    return this.#place ? uriOf(this.#place) : '';
  }

  get stdout(): Readable | undefined {
    return this.#recipe.output?.stdout;
  }

  get stderr(): Readable | undefined {
    return this.#recipe.output?.stderr;
  }

  get status(): ExitStatus | undefined {
    return this.#status;
  }

  get isShutdown(): boolean {
    return this.#isShutdown;
  }

  wait(): Promise<ExitStatus> {
    this.#child.await();
    return this.#over.promise;
  }

  async shutdown(options?: { grace?: number }): Promise<ExitStatus> {
    const { grace = this.#recipe.settings.grace } = checkOptions('shutdown()', options, { grace: milliseconds });
    this.#isShutdown = true;
    this.#switchboard.close(SHUT_DOWN);
    void this.#child.stop(grace);
    return this.#over.promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }

  toJSON(): object {
    const { pid, psname, uri, status } = this;
    return { pid, psname, uri, status };
  }

  static {
    Reflect.set(this.prototype, Symbol.for('nodejs.util.inspect.custom'), this.prototype.toJSON);
  }

  async #begin(signal: AbortSignal | undefined): Promise<void> {
    const child = this.#child;
    // The child is already booting, so the time that this takes is hidden.
    const placing = placeSocket(this.#recipe.settings);
    void child.ended.then((status) => this.#finish(status, placing));
    try {
      await child.serve(placing, false, signal);
      this.#place = await placing;
    } catch (error) {
      await this.#over.promise;
      throw error;
    }
    this.#switchboard.label = child.connection.options.label;
    this.#switchboard.connect(child.connection.peer);
    if (this.#place) {
      this.#switchboard.address = workerAddress(this.uri, false);
      enterAddress(this.#switchboard.address, this.object);
    }
    if (child.state === 'ended') return;
    adopt(this.#dependant);
    if (signal?.aborted) void this.shutdown();
    else if (signal) this.#unwatchSignal = onAbort(signal, () => void this.shutdown());
  }

  async #finish(status: ExitStatus, placing: Promise<SocketPlace | undefined>): Promise<void> {
    this.#status = status;
    this.#unwatchSignal();
    disown(this.#dependant);
    this.#recipe.output?.end();
    await placing.then((place) => place?.giveUp()).catch(ignore);
    this.#over.resolve(status);
  }
}
