// Finds workers by asking the system, so that one which is spinning, or has no socket, is found too.

import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { BOOTING, CALLS_FD, LIFELINE_FD } from '../inherited.js';
import type { ProcessTable, WorkerRow } from '../types.js';
import { GUARDIAN_NAME } from './guardian.js';

/** A child deletes this variable, so its subprocesses lack it. /proc still shows the child's initial environment. */
const MARK = `(^|[\\0 ])${BOOTING}=(child|spare)([\\0 ]|$)`;
/** A line of /proc/net/unix that has the flag for listening: the inode, then the path. */
const LISTENING = /^\S+ \S+ \S+ 00010000 \S+ \S+ +(\d+) (\/.*)$/gm;

export const unixProcessTable: ProcessTable = { workers };

function workers(): WorkerRow[] {
  const rows = process.platform === 'linux' ? fromProc() : fromPs();
  return rows.sort((a, b) => a.pid - b.pid);
}

function fromProc(): WorkerRow[] {
  const pids = readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  return pids.flatMap((pid) => unlessGone(() => readProcess(pid)) ?? []);
}

function readProcess(pid: string): WorkerRow | undefined {
  const read = (name: string) => readFileSync(`/proc/${pid}/${name}`, 'utf8');
  const status = read('status');
  const field = (name: string) => Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(status)?.[1]);
  const memory = field('VmRSS') * 1024;
  // A zombie has no memory.
  if (field('Uid') !== process.getuid?.() || Number.isNaN(memory)) return undefined;
  // A process started by a preloaded script inherits the variable too, but leads no process group.
  const [, , group] = read('stat')
    .replace(/^.*\) /s, '')
    .split(' ');
  if (group !== pid || !read('environ').match(MARK)) return undefined;

  const paths = new Map(
    [...read('net/unix').matchAll(LISTENING)].map(([, inode, path]) => [`socket:[${inode}]`, path]),
  );
  // A worker listens before it loads the user's code, so its own socket has the lowest descriptor.
  const path = readdirSync(`/proc/${pid}/fd`)
    .sort((a, b) => Number(a) - Number(b))
    .map((fd) => paths.get(unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? ''))
    .find(Boolean);
  const title = read('cmdline').replaceAll('\0', ' ').trim();
  return { pid: Number(pid), parent: field('PPid'), title, memory, address: addressOf(path) };
}

/** A process may end or close a descriptor between two reads, or we may lack permission to read its files. */
export function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (/^(ENOENT|ESRCH|EACCES|EPERM)$/.test((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

/**
 * Apple's ps shows no environment once a process has set its title. So a worker is recognized by other signs: it leads
 * a process group, its parent has a guardian, and its descriptors 3 and 4 are sockets.
 */
function fromPs(): WorkerRow[] {
  const table = outputOf('ps', ['-xww', '-U', String(process.getuid?.()), '-o', 'pid,ppid,pgid,rss,command']);
  const rows = [...table.matchAll(/^ *(\d+) +(\d+) +(\d+) +(\d+) +(.*)$/gm)];
  const guardians = rows.filter(([line]) => line.includes(` ${GUARDIAN_NAME} `));
  const parents = new Set(guardians.map(([, , parent]) => parent));
  return rows.flatMap((row) => {
    const [, pid = '', parent, group, kilobytes, title = ''] = row;
    if (pid !== group || !parents.has(parent) || guardians.includes(row) || Number(kilobytes) === 0) return [];
    const sockets = outputOf('lsof', ['-a', '-U', '-p', pid, '-Ffn']);
    const hasPipes = [CALLS_FD, LIFELINE_FD].every((fd) => new RegExp(`^f${fd}\\D*$`, 'm').test(sockets));
    if (!hasPipes && !title.startsWith('forkline ')) return [];
    const path = /^n(\/.*?)( type=STREAM.*)?$/m.exec(sockets)?.[1];
    const memory = Number(kilobytes) * 1024;
    return { pid: Number(pid), parent: Number(parent), title: title.trim(), memory, address: addressOf(path) };
  });
}

/** ps and lsof exit with 1 when they find nothing, so only a failure to run them is an error. */
export function outputOf(program: string, args: string[]): string {
  const { stdout, error } = spawnSync(program, args, { encoding: 'utf8', maxBuffer: Infinity });
  if (error) throw new Error(`Cannot run ${program}: ${error.message}. Check that it is on the PATH.`);
  return stdout;
}

function addressOf(path: string | undefined): string | null {
  return path === undefined ? null : `unix://${path}`;
}
