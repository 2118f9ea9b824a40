// A child that spins cannot watch itself, so its parent reads its resident memory from the system.
import { readFileSync } from 'node:fs';
import { ForklineError } from '../errors.js';
import { after, type Cancel, now } from '../time.js';

const HAS_PROC = process.platform === 'linux';
/** Less often where it takes a process to ask. */
const INTERVAL_MS = HAS_PROC ? 25 : 250;

/** Checks one child until it is cancelled, and calls `condemn` if it has passed its limit. */
export class MemoryWatch {
  #due = 0;
  #cancel: Cancel | undefined;

  constructor(
    private readonly pid: number,
    private readonly maxRssMb: number,
    private readonly condemn: (verdict: ForklineError) => void,
  ) {
    this.#checkLater();
  }

  /** A blocked caller has to call this itself. */
  check(): void {
    if (!this.#cancel || now() < this.#due) return;
    this.#due = now() + INTERVAL_MS / 2;
    const mb = residentKb(this.pid) / 1024;
    if (mb <= this.maxRssMb) return;
    const message = `its resident memory reached ${Math.ceil(mb)} MB, and "maxRssMb" is ${this.maxRssMb}. Find the leak, or raise that.`;
    this.condemn(new ForklineError('ERR_LIMIT', message));
  }

  cancel(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #checkLater(): void {
    const again = () => {
      this.#checkLater();
      this.check();
    };
    this.#cancel = after(INTERVAL_MS, again, { keepAlive: false });
  }
}

function residentKb(pid: number): number {
  try {
    if (HAS_PROC) return Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0);
    return Number(process.getBuiltinModule('node:child_process').execFileSync('ps', ['-o', 'rss=', '-p', `${pid}`]));
  } catch {
    // It has ended.
    return 0;
  }
}
