import type { Cancel } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { after } from '../base/time.js';
import { hasUnwrittenOutput } from '../lifeline/child-end.js';
import type { Loss } from './control.js';

const CHECK_MS = 20;

/** Keeps the parent of a stopping child told of what would be lost if the child were killed now. */
export class Unfinished {
  #work: () => Loss = () => 'nothing';
  #told: Loss = 'nothing';
  #cancel: Cancel = ignore;

  constructor(private readonly tell: (loss: Loss) => void) {
    this.#keepChecking();
  }

  /** `work` resolves when the child stops waiting for it, to a function that tells whether it is still unfinished. */
  async during(work: Promise<() => boolean>): Promise<void> {
    this.#work = () => 'work';
    const isUnfinished = await work;
    this.#work = () => (isUnfinished() ? 'abandoned work' : 'nothing');
  }

  close(): void {
    this.#cancel();
    this.#check();
  }

  #keepChecking(): void {
    this.#check();
    this.#cancel = after(CHECK_MS, () => this.#keepChecking(), { keepAlive: false });
  }

  #check(): void {
    const loss = hasUnwrittenOutput() ? 'output' : this.#work();
    if (loss !== this.#told) this.tell((this.#told = loss));
  }
}
