// A child that spins cannot watch itself, so its parent reads its resident memory from the system.

import { ForklineError } from '../base/errors.js';
import { after, now } from '../base/time.js';
import { usage } from '../platform/index.js';
import type { ResidentSizes } from '../platform/types.js';

const watches = new Set<MemoryWatch>();
let isRoundDue = false;

/** Checks one child until it is cancelled, and calls `condemn` if it has passed its limit. */
export class MemoryWatch {
  #due = 0;

  constructor(
    readonly pid: number,
    private readonly maxRssMb: number,
    private readonly condemn: (verdict: ForklineError) => void,
  ) {
    watches.add(this);
    if (!isRoundDue) planRound();
  }

  /** A blocked caller has to call this, because the timer that checks memory cannot fire. */
  check(): void {
    if (!watches.has(this) || now() < this.#due) return;
    this.judge(usage.readResidentMemorySync([this.pid]));
    this.#due = now() + usage.intervalMs() / 2;
  }

  /** A child that is missing from `kilobytes` has ended. */
  judge(kilobytes: ResidentSizes): void {
    const mb = (kilobytes.get(this.pid) ?? 0) / 1024;
    if (mb <= this.maxRssMb || !watches.has(this)) return;
    const message = `its resident memory reached ${Math.ceil(mb)} MB, and "maxRssMb" is ${this.maxRssMb}. Find the leak, or raise that.`;
    this.condemn(new ForklineError('ERR_LIMIT', message));
  }

  cancel(): void {
    watches.delete(this);
  }
}

function planRound(): void {
  const round = () => {
    const due = [...watches];
    const pids = due.map(({ pid }) => pid);
    const conclude = (kilobytes: ResidentSizes) => {
      isRoundDue = false;
      if (watches.size > 0) planRound();
      for (const watch of due) watch.judge(kilobytes);
    };
    usage.readResidentMemory(pids, conclude);
  };
  isRoundDue = true;
  after(usage.intervalMs(), round, { keepAlive: false });
}
