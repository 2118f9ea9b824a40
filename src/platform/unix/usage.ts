// What a process uses comes from /proc on Linux, and from the programs ps and netstat elsewhere.
import { readFileSync } from 'node:fs';
import { ForklineError } from '../../base/errors.js';
import type { ResidentSizes, Usage } from '../types.js';
import { hasProc } from './proc.js';

const PROC_INTERVAL_MS = 25;
/** Each reading starts a ps process, so one reading covers all children, and is taken less often. */
const PS_INTERVAL_MS = 250;

let isReadable: boolean | undefined;

export const unixUsage: Usage = {
  requireResidentMemory,
  intervalMs,
  readResidentMemory,
  readResidentMemorySync,
  commandLineOf,
  hasClient,
};

function requireResidentMemory(): void {
  isReadable ||= readResidentMemorySync([process.pid]).size > 0;
  if (isReadable) return;
  const message =
    'The option "maxRssMb" needs to read /proc or to run ps, and this process can do neither. Allow one, or use "maxHeapMb".';
  throw new ForklineError('ERR_UNSUPPORTED', message);
}

function intervalMs(): number {
  return hasProc() ? PROC_INTERVAL_MS : PS_INTERVAL_MS;
}

function readResidentMemory(pids: number[], done: (sizes: ResidentSizes) => void): void {
  if (hasProc() || pids.length === 0) return done(readResidentMemorySync(pids));
  try {
    childProcess().execFile('ps', psArguments(pids), (_error, table) => done(sizesIn(table)));
  } catch {
    // No process can be started just now.
    done(new Map());
  }
}

function readResidentMemorySync(pids: number[]): ResidentSizes {
  if (pids.length === 0) return new Map();
  if (!hasProc()) return sizesIn(childProcess().spawnSync('ps', psArguments(pids), { encoding: 'utf8' }).stdout ?? '');
  return new Map(pids.map((pid) => [pid, residentKb(pid)]));
}

function residentKb(pid: number): number {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'latin1');
    return Number(/^VmRSS:\s*(\d+)/m.exec(status)?.[1] ?? 0) - Number(/^RssShmem:\s*(\d+)/m.exec(status)?.[1] ?? 0);
  } catch {
    // The process has ended.
    return 0;
  }
}

/** Loaded on first use. A child's program includes this file, and seldom starts a process. */
function childProcess(): typeof import('node:child_process') {
  return process.getBuiltinModule('node:child_process');
}

function psArguments(pids: number[]): string[] {
  return ['-o', 'pid=', '-o', 'rss=', '-p', pids.join()];
}

function sizesIn(table: string): ResidentSizes {
  return new Map([...table.matchAll(/(\d+) +(\d+)/g)].map(([, pid, size]) => [Number(pid), Number(size)]));
}

function commandLineOf(pid: number): string[] | undefined {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
  } catch {
    return undefined;
  }
}

function hasClient(port: number): boolean {
  if (!hasProc()) {
    const table = childProcess().spawnSync('netstat', ['-an'], { encoding: 'utf8', maxBuffer: Infinity }).stdout ?? '';
    return new RegExp(` 127\\.0\\.0\\.1[.:]${port} +\\S+ +ESTABLISHED`).test(table);
  }
  // A row has the local address and the remote one in hexadecimal, and then the state. 01 is "established".
  const local = `(0100007F|7F000001):${port.toString(16).toUpperCase().padStart(4, '0')}`;
  return new RegExp(`: ${local} \\S+ 01 `).test(readFileSync('/proc/net/tcp', 'latin1'));
}
