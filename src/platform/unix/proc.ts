// Reads a child's status from /proc on Linux. macOS has no /proc, and Node's permission model hides it.
import { readFileSync } from 'node:fs';
import type { ExitStatus } from '../types.js';

let isThere: boolean | undefined;

export function hasProc(): boolean {
  return (isThere ??= process.platform === 'linux' && fieldsOf(process.pid) !== undefined);
}

/** For a child that has ended and has not been reaped. */
export function statusOfZombie(pid: number): ExitStatus | undefined {
  const fields = fieldsOf(pid);
  if (fields?.[0] !== 'Z') return undefined;
  const status = Number(fields[49]);
  const signals = Object.entries(process.getBuiltinModule('node:os').constants.signals);
  const signal = signals.find(([, number]) => number === (status & 0x7f))?.[0] as NodeJS.Signals | undefined;
  return signal ? { code: null, signal } : { code: status >> 8, signal: null };
}

function fieldsOf(pid: number): string[] | undefined {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
  } catch {
    return undefined;
  }
}
