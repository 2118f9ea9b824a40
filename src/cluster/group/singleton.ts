import type { Cancel } from '../../base/cancel.js';
import { ignore, messageOf } from '../../base/errors.js';
import { type Rule, rule } from '../../base/options.js';
import type { WorkerConfig } from '../../worker/config.js';
import { type SpawnOptions, spawnRules } from '../../worker/options.js';
import { drive } from '../../worker/steps.js';
import { Supervisor } from '../../worker/supervisor.js';
import type { Worker } from '../../worker/worker.js';
import { clusterClosed } from '../engine.js';
import type { Parts } from '../parts.js';
import { Participant } from './group.js';
import type { Log } from './log.js';
import { type GroupOptions, groupRules, Membership } from './membership.js';
import { MARGIN_MS } from './timing.js';

/** A singleton's worker is replaced over time, so `stdio` cannot be a pipe. There is no `signal`: call `leave`. */
export type SingletonOptions<T> = GroupOptions &
  Omit<SpawnOptions<T>, 'signal' | 'stdio'> & { stdio?: 'inherit' | 'ignore' };

const { signal: _, ...workerRules } = spawnRules;
export const singletonRules: Record<string, Rule> = {
  ...workerRules,
  ...groupRules,
  stdio: rule("'inherit' or 'ignore'", (value) => value === 'inherit' || value === 'ignore'),
};

/** A worker whose member has lost quorum must be gone before another member may start its own. */
const FORCED_GRACE_MS = MARGIN_MS / 2;

/** Keeps one supervised worker running in the whole cluster: on the leader, while it is quorate. */
export class Singleton<T = unknown> extends Participant {
  readonly #keeper: Keeper;

  /**
   * The singleton is added to `parts` before its first worker starts, so that closing the cluster aborts that start.
   */
  static async join<T>(
    parts: Parts,
    log: Log,
    host: string,
    options: GroupOptions,
    config: WorkerConfig,
  ): Promise<Singleton<T>> {
    const membership = new Membership(log, host, options, { entry: ignore, change: ignore });
    const keeper = new Keeper(membership, config);
    const singleton = await parts.open(async (onClose) => {
      const joining = new Singleton<T>(membership, keeper, onClose);
      await membership.join();
      return joining;
    });
    await keeper.begin().catch(async (error) => {
      await singleton.leave();
      throw error;
    });
    if (parts.closed) throw clusterClosed();
    return singleton;
  }

  private constructor(membership: Membership, keeper: Keeper, onClose: Cancel) {
    const leave = () =>
      keeper
        .end()
        .then(() => membership.leave())
        .then(onClose);
    super(membership, leave, () => keeper.review());
    this.#keeper = keeper;
  }

  /** The worker, while it runs on this member. */
  get worker(): Worker<T> | undefined {
    return this.#keeper.worker as Worker<T> | undefined;
  }
}

/** Starts the worker when this member becomes the leader, and stops the worker when it no longer leads. */
class Keeper {
  worker: Supervisor | undefined;
  #state: 'new' | 'keeping' | 'ending' = 'new';
  #starting: AbortController | undefined;
  /** Resolves when the last worker that was started has gone. */
  #running: Promise<void> | undefined;

  constructor(
    private readonly membership: Membership,
    private readonly config: WorkerConfig,
  ) {}

  /** If this member leads now, resolves when the worker is ready, and rejects if it cannot start. */
  async begin(): Promise<void> {
    if (this.#state !== 'new') return;
    this.#state = 'keeping';
    if (!this.membership.isLeader) return;
    const started = this.#start();
    this.#keep(started, false);
    await started;
  }

  review(): void {
    if (!this.membership.isLeader) this.#stop(Math.min(FORCED_GRACE_MS, this.config.settings.grace));
    else if (this.#state === 'keeping' && !this.#running) this.#keep(this.#start(), true);
  }

  /** The worker gets its full grace, since this member still leads. */
  async end(): Promise<void> {
    this.#state = 'ending';
    this.#stop(this.config.settings.grace);
    await this.#running;
  }

  /** Resolves to undefined if the start was called off. */
  async #start(): Promise<Supervisor | undefined> {
    const { commandLine } = this.config;
    const env = { ...commandLine.env, FORKLINE_TERM: String(this.membership.view.term) };
    const starting = new AbortController();
    this.#starting = starting;
    try {
      this.worker = await drive(
        Supervisor.start({ ...this.config, commandLine: { ...commandLine, env } }, starting.signal),
      );
      this.#starting = undefined;
      if (starting.signal.aborted) this.#stop(0);
      return this.worker;
    } catch (error) {
      if (starting.signal.aborted) return undefined;
      throw error;
    }
  }

  #keep(started: Promise<Supervisor | undefined>, warns: boolean): void {
    const run = async () => {
      const worker = await started;
      await worker?.wait();
      if (worker && !worker.isShutdown) throw new Error('its worker has died more often than "restart" allows');
    };
    this.#running = run()
      .catch((error) => this.#stepDown(error, warns || this.worker !== undefined))
      .then(() => {
        this.worker = undefined;
        this.#running = undefined;
        this.review();
      });
  }

  /** Gives up the leadership, since the worker may be able to run on another member. */
  async #stepDown(error: unknown, goesOn: boolean): Promise<void> {
    if (!goesOn) this.#state = 'ending';
    if (this.#state !== 'keeping') return;
    process.emitWarning(
      `The singleton "${this.membership.log.name}" cannot run here, and this member steps down: ${messageOf(error)}`,
    );
    this.membership.stepDown();
  }

  #stop(grace: number): void {
    this.#starting?.abort();
    void this.worker?.shutdown({ grace });
  }
}
