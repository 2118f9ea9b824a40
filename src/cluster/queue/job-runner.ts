import type { Subscription } from '@nats-io/transport-node';
import { ignore } from '../../base/errors.js';
import { deferred } from '../../base/promises.js';
import { after, atMost, pause, turn } from '../../base/time.js';
import type { Scheduler } from '../../pool/scheduler.js';
import { REQUEST_MS } from '../engine.js';
import { Delays } from './delays.js';
import { unpackJob } from './envelope.js';
import { JobRun, type Machine, type State } from './job-run.js';
import { type Delivery, Pulls, tell, Verdict } from './pull.js';
import { Reporter } from './reporter.js';
import { SkippedJobs } from './skipped.js';
import type { JobStore } from './store.js';
import { ACK_MS } from './stream.js';

const TICK_MS = 250;
/** Frequent enough that several reports in a row can be lost before the engine redelivers the job. */
const PROGRESS_MS = ACK_MS / 5;
/** Each request can bring a megabyte, so this bounds what is on its way to a machine. */
const MAX_PULLS = 4;
/**
 * How many finished jobs may wait for the engine to take their outcomes. Any more count against the pool's capacity.
 */
const MAX_ENDING = 256;

/**
 * One machine's work on a queue: it asks for as many jobs as its pool can run at once, and runs them there.
 * @internal
 */
export class JobRunner implements Machine {
  readonly reporter: Reporter;
  readonly #runs = new Map<number | string, JobRun>();
  readonly #counts: Record<State, number> = {
    new: 0,
    checking: 0,
    waiting: 0,
    running: 0,
    ending: 0,
    stuck: 0,
    over: 0,
  };
  readonly #pulls: Pulls;
  readonly #delays: Delays;
  readonly #notices: Subscription;
  readonly #timers: NodeJS.Timeout[];
  readonly #stop = new AbortController();
  readonly #graceOver = deferred<void>();
  #onEmpty: (() => void) | undefined;
  /** `#asked` counts the jobs that were requested and have not arrived. `#requests` counts the open pull requests. */
  #asked = 0;
  #requests = 0;
  #pullDue = false;
  #stopped: Promise<void> | undefined;

  constructor(
    readonly store: JobStore,
    readonly pool: Scheduler,
    private readonly onStop: () => void,
  ) {
    this.reporter = new Reporter(store);
    this.#pulls = new Pulls(store.jobs);
    this.#delays = new Delays(store);
    this.#notices = store.engine.nats.subscribe(store.notices, {
      callback: (error, notice) => void (error ?? this.#notice(notice.string())),
    });
    const skipped = [store.jobs, store.delayed].map((stream) => new SkippedJobs(store, stream));
    this.#timers = [
      setInterval(() => skipped.map((jobs) => jobs.addAgain().catch(ignore)), ACK_MS),
      // The pool also gains room when the pool's other callers finish, or when it is resized.
      setInterval(() => this.#pull(), TICK_MS),
      setInterval(() => this.reporter.running([...this.#runs.values()]), PROGRESS_MS),
      setInterval(() => this.#where('running').map((run) => run.dropIfEnded()), ACK_MS),
    ];
    void this.#delays.run();
    this.#pull();
  }

  get stopping(): AbortSignal {
    return this.#stop.signal;
  }

  /** Takes no more jobs. Those that have not ended after `grace` go to other machines. The shortest grace counts. */
  stop(grace: number): Promise<void> {
    this.#stopped ??= this.#wrapUp();
    return this.#stopped.finally(after(grace, this.#graceOver.resolve));
  }

  onChange(run: JobRun, from: State): void {
    this.#counts[from]--;
    this.#counts[run.state]++;
    if (run.state === 'waiting' || run.state === 'running' || run.state === 'checking') return;
    if (run.state === 'over') this.#runs.delete(run.key);
    this.#pullSoon();
    if (this.#runs.size === 0) this.#onEmpty?.();
  }

  async #wrapUp(): Promise<void> {
    this.#stop.abort();
    const withdrawn = Promise.all([atMost(REQUEST_MS, this.#pulls.withdraw()), this.#delays.stop()]);
    for (const run of this.#where('checking', 'waiting')) void run.giveBack();
    await Promise.race([this.#empty(), this.#graceOver.promise]);
    for (const run of this.#where('running')) void run.giveBack();
    await withdrawn;
    await atMost(2 * REQUEST_MS, this.#empty());
    for (const timer of this.#timers) clearInterval(timer);
    this.#notices.unsubscribe();
    await atMost(REQUEST_MS, this.store.engine.nats.flush().catch(ignore));
    this.reporter.close();
    this.onStop();
  }

  async #empty(): Promise<void> {
    if (this.#runs.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve));
  }

  #where(...states: State[]): JobRun[] {
    return [...this.#runs.values()].filter(({ state }) => states.includes(state));
  }

  #notice(id: string): void {
    if (id === '') return this.#delays.wake();
    for (const run of this.#runs.values()) if (run.envelope.id === id) void run.dropIfEnded();
  }

  #pull(): void {
    const { pool, stopping, store } = this;
    if (stopping.aborted) return;
    if (pool.closed || store.engine.nats.isClosed()) return void this.stop(Infinity);
    const { checking, ending, stuck } = this.#counts;
    const room = pool.freeCapacity - checking - Math.max(0, ending - MAX_ENDING);
    // A pool whose workers fail to start tries again only when it gets a call. It gets no job now, so prompt it here.
    if (room <= 0 && pool.workerSet.isFailing) pool.workerSet.scale(true);
    if (room > this.#asked && stuck === 0 && this.#requests < MAX_PULLS) void this.#fetch(room - this.#asked);
  }

  async #fetch(count: number): Promise<void> {
    let owed = count;
    this.#asked += count;
    this.#requests++;
    const take = (delivery: Delivery) => {
      if (owed > 0) this.#asked--;
      owed--;
      this.#take(delivery);
    };
    try {
      await this.store.jobs.use(async () => this.stopping.aborted || this.#pulls.ask(count, take));
    } catch {
      // The engine is unreachable or electing a leader. Keep the capacity reserved for a moment, to avoid a tight loop.
      await pause(TICK_MS, this.stopping);
    }
    const wasHeldBack = this.#requests-- === MAX_PULLS;
    this.#asked -= Math.max(0, owed);
    if (owed > 0 || wasHeldBack) this.#pullSoon();
    owed = 0;
  }

  /**
   * Batches the capacity freed in one turn of the event loop into one request. With no job in the pool, pulls at once.
   */
  #pullSoon(): void {
    if (this.#pullDue) return;
    this.#pullDue = true;
    void (this.#counts.running + this.#counts.waiting > 0 ? turn() : Promise.resolve()).then(() => {
      this.#pullDue = false;
      this.#pull();
    });
  }

  #take(delivery: Delivery): void {
    const job = unpackJob(delivery.message.data);
    if (!job) {
      tell(delivery, Verdict.NoJob);
      return this.#pullSoon();
    }
    const { replyTo } = job.envelope;
    // An engine that has lost its data uses its sequences again.
    const isReused = (this.#runs.get(delivery.sequence)?.envelope.replyTo ?? replyTo) !== replyTo;
    const key = isReused ? replyTo : delivery.sequence;
    const known = this.#runs.get(key);
    // The engine missed our progress reports and has redelivered the job, by chance to this same machine.
    if (known) return void (known.delivery = delivery);
    const run = new JobRun(key, job, delivery, this);
    this.#runs.set(key, run);
    run.start();
  }
}
