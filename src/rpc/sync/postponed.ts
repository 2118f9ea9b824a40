import { Queue } from '../../base/queue.js';
import { queueMicrotask } from '../../base/time.js';

/** The work that one connection's input has asked for while this thread was blocked. It runs afterwards, in order. */
export class Postponed {
  /** Whether new work has to wait: this thread is blocked, or earlier work is still waiting. */
  isActive = false;
  /** How many waits on this connection are inside one another. */
  depth = 0;
  /** A promise in the queue holds back the tasks behind it until it resolves. */
  readonly #tasks = new Queue<(() => void) | Promise<void>>();

  add(task: (() => void) | Promise<void>): void {
    if (this.#tasks.size === 0) queueMicrotask(this.#run);
    this.#tasks.push(task);
  }

  /** Postpones all new work until `done` resolves. */
  until(done: Promise<void>): void {
    this.add(done);
    this.isActive = true;
  }

  /** Runs `task` now, unless it has to wait. */
  run(task: () => void): void {
    if (this.isActive) this.add(task);
    else task();
  }

  enter(): void {
    this.depth++;
    this.isActive = true;
  }

  leave(): void {
    this.isActive = --this.depth > 0 || this.#tasks.size > 0;
  }

  readonly #run = (): void => {
    // A task stays in the queue while it runs: it may block again, and work that arrives then must queue up last.
    for (let task = this.#tasks.peek(); task; task = this.#tasks.peek()) {
      if (typeof task !== 'function') return void task.then(this.#runRest);
      try {
        task();
      } catch (error) {
        queueMicrotask(this.#runRest);
        throw error;
      }
      this.#tasks.shift();
    }
    this.isActive = false;
  };

  readonly #runRest = (): void => {
    this.#tasks.shift();
    this.#run();
  };
}
