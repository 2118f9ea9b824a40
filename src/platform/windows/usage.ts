import type { ResidentSizes, Usage } from '../types.js';
import { kernel } from './kernel.js';

const FEATURE = 'On Windows, the option "maxRssMb"';
/** `PROCESS_QUERY_LIMITED_INFORMATION` and `PROCESS_VM_READ`. Microsoft asks for both, though Wine needs only the first. */
const MAY_READ_COUNTERS = 0x1000 | 0x10;
/** `PROCESS_MEMORY_COUNTERS`: its size, and the place of its `WorkingSetSize`. */
const COUNTERS = { bytes: 72, workingSetAt: 16 };

export const windowsUsage: Usage = {
  requireResidentMemory: () => void kernel(FEATURE),
  intervalMs: () => 25,
  readResidentMemory: (pids, done) => done(readResidentMemorySync(pids)),
  readResidentMemorySync,
  commandLineOf: () => undefined,
  hasClient(port) {
    const options = { encoding: 'utf8', maxBuffer: Infinity, windowsHide: true } as const;
    // By its bare name, a program in the current folder would be found first.
    const netstat = `${process.env.SystemRoot}\\System32\\netstat.exe`;
    const table = process.getBuiltinModule('node:child_process').spawnSync(netstat, ['-ano'], options).stdout ?? '';
    // A row ends with its process, which is 0 once the connection has closed. The state may be in another language.
    return new RegExp(` 127\\.0\\.0\\.1:${port} +127\\.0\\.0\\.1:[1-9]\\d* +(ESTABLISHED|.* [1-9]\\d*\\s*$)`, 'm').test(
      table,
    );
  },
};

function readResidentMemorySync(pids: number[]): ResidentSizes {
  return new Map(pids.map((pid) => [pid, residentKb(pid)]));
}

function residentKb(pid: number): number {
  const { OpenProcess, K32GetProcessMemoryInfo, CloseHandle } = kernel(FEATURE);
  const counters = Buffer.alloc(COUNTERS.bytes);
  const handle = OpenProcess(MAY_READ_COUNTERS, 0, pid);
  if (!handle) return 0;
  K32GetProcessMemoryInfo(handle, counters, counters.length);
  CloseHandle(handle);
  return Number(counters.readBigUInt64LE(COUNTERS.workingSetAt)) / 1024;
}
