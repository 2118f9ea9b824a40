// A child that is stopped at a breakpoint can tell its parent nothing. So the parent asks the system whether a client is
// connected to the debugger's port.
import type { Cancel } from '../base/cancel.js';
import { after, now } from '../base/time.js';
import { usage } from '../platform/index.js';
import type { Debugger } from '../rpc/calls/traits.js';

const CHECK_MS = 100;

export class ChildDebugger implements Debugger {
  /** Set once the child has opened it. */
  port: number | undefined;
  #last = { time: -Infinity, isAttached: false };

  get isAttached(): boolean {
    if (this.port !== undefined && now() - this.#last.time >= CHECK_MS / 4)
      this.#last = { isAttached: usage.hasClient(this.port), time: now() };
    return this.#last.isAttached;
  }

  readonly after = (ms: number, task: () => void, options?: { keepAlive?: boolean }): Cancel => {
    if (ms === Infinity) return after(ms, task);
    let cancel: Cancel;
    const wait = (left: number) => {
      const check = () => {
        if (this.isAttached) wait(ms + CHECK_MS);
        else if (left > CHECK_MS) wait(left - CHECK_MS);
        else task();
      };
      cancel = after(Math.min(left, CHECK_MS), check, options);
    };
    wait(ms);
    return () => cancel();
  };
}
