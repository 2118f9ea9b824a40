// A child that spins cannot watch itself, so its parent reads its resident memory from the system.
import { execFile, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { ForklineError } from '../errors.js';
import { after, now } from '../time.js';
import { hasProc } from './proc.js';

const PROC_INTERVAL_MS = 25;
/** It takes a process to ask, so one asks for all children, and less often. */
const PS_INTERVAL_MS = 250;

const watches = new Set<MemoryWatch>();
let isRoundDue = false;
let isReadable: boolean | undefined;

/** Throws where the option would do nothing. */
export function requireResidentMemory(): void {
  isReadable ||= readNow([process.pid]).size > 0;
  if (isReadable) return;
  const message =
    'The option "maxRssMb" needs to read /proc or to run ps, and this process can do neither. Allow one, or use "maxHeapMb".';
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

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

  /** A blocked caller has to call this itself. */
  check(): void {
    if (!watches.has(this) || now() < this.#due) return;
    this.judge(readNow([this.pid]));
    this.#due = now() + intervalMs() / 2;
  }

  /** A child that is not among the sizes has ended. */
  judge(kilobytes: Map<number, number>): void {
    const mb = (kilobytes.get(this.pid) ?? 0) / 1024;
    if (mb <= this.maxRssMb || !watches.has(this)) return;
    const message = `its resident memory reached ${Math.ceil(mb)} MB, and "maxRssMb" is ${this.maxRssMb}. Find the leak, or raise that.`;
    this.condemn(new ForklineError('ERR_LIMIT', message));
  }

  cancel(): void {
    watches.delete(this);
  }
}

function intervalMs(): number {
  return hasProc() ? PROC_INTERVAL_MS : PS_INTERVAL_MS;
}

function planRound(): void {
  const round = () => {
    const due = [...watches];
    const pids = due.map(({ pid }) => pid);
    const conclude = (kilobytes: Map<number, number>) => {
      isRoundDue = false;
      if (watches.size > 0) planRound();
      for (const watch of due) watch.judge(kilobytes);
    };
    if (hasProc() || due.length === 0) return conclude(readNow(pids));
    try {
      execFile('ps', psArguments(pids), (_error, table) => conclude(sizesIn(table)));
    } catch {
      // No process can be started just now.
      conclude(new Map());
    }
  };
  isRoundDue = true;
  after(intervalMs(), round, { keepAlive: false });
}

function readNow(pids: number[]): Map<number, number> {
  if (pids.length === 0) return new Map();
  if (!hasProc()) return sizesIn(spawnSync('ps', psArguments(pids), { encoding: 'utf8' }).stdout ?? '');
  return new Map(pids.map((pid) => [pid, residentKb(pid)]));
}

function residentKb(pid: number): number {
  try {
    return Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0);
  } catch {
    // It has ended.
    return 0;
  }
}

function psArguments(pids: number[]): string[] {
  return ['-o', 'pid=', '-o', 'rss=', '-p', pids.join()];
}

function sizesIn(table: string): Map<number, number> {
  return new Map([...table.matchAll(/(\d+) +(\d+)/g)].map(([, pid, size]) => [Number(pid), Number(size)]));
}
